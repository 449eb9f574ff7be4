"""What the command line says on standard error, as text or as JSON lines, and how it ends."""

import _thread
import json
import os
import signal
import sys
import threading
import time
import warnings
from collections.abc import Iterator
from contextlib import contextmanager
from types import FrameType
from typing import NoReturn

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
        """Run a command: report its progress and warnings, and turn its errors into an exit status."""
        try:
            on_progress = None if self._mode == "auto" else self._progress
            with _interruptible(), warnings.catch_warnings(), frontend.listening(on_progress) as log:
                warnings.simplefilter("ignore")  # other libraries' warnings mean nothing to our users
                yield
            for warning in log.warnings:
                self.say("warning", str(warning), category=type(warning).__name__)
            for note in log.notes:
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
