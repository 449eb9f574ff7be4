"""What the command line says on standard error, as text or as JSON lines, and how it ends."""

import _thread
import io
import json
import os
import signal
import sys
import threading
import time
import warnings
from collections.abc import Iterator
from contextlib import contextmanager, nullcontext, redirect_stdout
from types import FrameType
from typing import NoReturn, TextIO

from geoauto import GeoautoError, frontend

BAD_INPUT, INTERRUPTED = 2, 130
_INSIST_AFTER, _GUESS_AFTER = 1.0, 1.0  # seconds


@contextmanager
def _interruptible() -> Iterator[None]:
    """After Ctrl-C or SIGTERM the work inside ends in KeyboardInterrupt, though a library swallow or wrap the first."""
    signalled, ended = threading.Event(), threading.Event()
    main_thread = threading.get_ident()

    def insist() -> None:
        while not ended.wait(_INSIST_AFTER):
            if hasattr(signal, "pthread_kill"):  # only a real signal ends a wait
                signal.pthread_kill(main_thread, signal.SIGTERM)
            else:
                _thread.interrupt_main()

    def interrupt(number: int, frame: FrameType | None) -> None:
        if not signalled.is_set():
            signalled.set()
            threading.Thread(target=insist, daemon=True).start()
        if not ended.is_set() and not isinstance(sys.exception(), KeyboardInterrupt):  # let a clean-up finish
            raise KeyboardInterrupt

    heard = [signal.SIGTERM] + [signal.SIGINT] * (signal.getsignal(signal.SIGINT) != signal.SIG_IGN)
    earlier = {number: signal.signal(number, interrupt) for number in heard}
    try:
        yield
    finally:
        ended.set()
        if signalled.is_set():
            raise KeyboardInterrupt
        for number, handler in earlier.items():
            signal.signal(number, handler)


class _Transcript(io.StringIO):
    """Passes text on to a stream, and keeps it."""

    def __init__(self, stream: TextIO) -> None:
        super().__init__()
        self._stream = stream

    def write(self, text: str) -> int:
        self._stream.write(text)
        self._stream.flush()
        return super().write(text)

    def holds(self, message: str) -> bool:
        """However its lines were wrapped."""
        return "".join(message.split()) in "".join(self.getvalue().split())


def _streams_meet() -> bool:
    """Whether standard output and standard error go to one terminal, pipe or file."""
    try:
        out, err = (os.fstat(stream.fileno()) for stream in (sys.stdout, sys.stderr))
    except (AttributeError, OSError, ValueError):
        return False
    if not out.st_ino:  # Windows numbers neither pipes nor consoles
        return sys.stdout.isatty() and sys.stderr.isatty()
    return os.path.samestat(out, err)


class Console:
    """`mode` is "auto" (bars on a terminal), "json" or "none"."""

    def __init__(self, mode: str) -> None:
        self._mode, self._last, self._began = mode, 0.0, 0.0

    def say(self, event: str, message: str, **extra: str | float) -> None:
        line = (
            json.dumps({"event": event, "message": message, **extra})
            if self._mode == "json"
            else f"{event.title()}: {message}"
        )
        print(line, file=sys.stderr, flush=True)

    def _progress(self, label: str, done: float, total: float) -> None:
        if self._mode == "json" and (done in (0, total) or time.monotonic() > self._last + 0.1):
            self._last = time.monotonic()
            if not done:
                self._began = self._last
            taken = self._last - self._began
            left = {"seconds_left": round(taken * (total - done) / done, 1)} if done and taken > _GUESS_AFTER else {}
            self.say("progress", label, done=done, total=total, **left)

    @contextmanager
    def attending(self) -> Iterator[None]:
        """Run a command: report its progress and warnings, and turn its errors into an exit status.

        What a summary has said is not said again in the same place.
        """
        printed = _Transcript(sys.stdout)
        watching = redirect_stdout(printed) if self._mode != "json" and _streams_meet() else nullcontext()
        try:
            on_progress = None if self._mode == "auto" else self._progress
            with _interruptible(), watching, warnings.catch_warnings(), frontend.listening(on_progress) as log:
                warnings.simplefilter("ignore")  # other libraries' warnings mean nothing to our users
                yield
            for warning in log.warnings:
                if not printed.holds(str(warning)):
                    self.say("warning", str(warning), category=type(warning).__name__)
            for note in log.notes:
                if not printed.holds(note):
                    self.say("note", note)
        except GeoautoError as error:
            self.fail(str(error))
        except MemoryError:
            self.fail("The machine ran out of memory. Use a smaller area, coarser cells or fewer draws.")
        except KeyboardInterrupt:
            self.say("error", "Interrupted. Nothing was half written.")
            os._exit(INTERRUPTED)  # a thread may be deep in the compiler, and need not be waited for

    def fail(self, message: str) -> NoReturn:
        self.say("error", message)
        raise SystemExit(BAD_INPUT)
