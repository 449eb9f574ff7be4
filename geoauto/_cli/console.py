"""What the command line says on standard error, as text or as JSON lines, and how it ends."""

import json
import os
import signal
import sys
import time
import warnings
from collections.abc import Iterator
from contextlib import contextmanager
from typing import NoReturn

from geoauto import GeoautoError, frontend

BAD_INPUT, INTERRUPTED = 2, 130


class Console:
    """`mode` is "auto" (bars on a terminal), "json" or "none"."""

    def __init__(self, mode: str) -> None:
        self._mode, self._last = mode, 0.0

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
            self.say("progress", label, done=done, total=total)

    @contextmanager
    def attending(self) -> Iterator[None]:
        """Run a command: report its progress and warnings, and turn its errors into an exit status."""
        signal.signal(signal.SIGTERM, signal.default_int_handler)
        try:
            on_progress = None if self._mode == "auto" else self._progress
            with warnings.catch_warnings(), frontend.listening(on_progress) as log:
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
