"""Progress of long work, shown as bars on a terminal unless a listener takes it."""

import sys
import time
from collections.abc import Callable, Iterator
from contextlib import contextmanager
from contextvars import ContextVar
from typing import TYPE_CHECKING

if TYPE_CHECKING:
    from rich.progress import Progress

Listener = Callable[[str, float, float], None]
_QUIET_SECONDS = 0.5

_listener: ContextVar[Listener | None] = ContextVar("listener", default=None)
_busy: ContextVar[bool] = ContextVar("busy", default=False)


class _Bar:
    """A terminal bar that appears only if the work lasts."""

    def __init__(self) -> None:
        self._due = time.monotonic() + _QUIET_SECONDS
        self._progress: Progress | None = None

    def __call__(self, label: str, done: float, total: float) -> None:
        if self._progress is None and done < total and time.monotonic() >= self._due:
            from rich.console import Console
            from rich.progress import Progress

            self._progress = Progress(console=Console(stderr=True), transient=True, redirect_stdout=False)
            self._task = self._progress.add_task(label, total=total)
            self._progress.start()
        if self._progress is not None:
            self._progress.update(self._task, completed=done)
            if done >= total:
                self._progress.stop()


@contextmanager
def listening(listener: Listener) -> Iterator[None]:
    """Send all progress inside to `listener(label, done, total)`."""
    token = _listener.set(listener)
    try:
        yield
    finally:
        _listener.reset(token)


@contextmanager
def hidden() -> Iterator[None]:
    """Show no progress for the work inside."""
    token = _busy.set(True)
    try:
        yield
    finally:
        _busy.reset(token)


@contextmanager
def task(label: str, total: float) -> Iterator[Callable[[float], None]]:
    """Yield a function that takes the amount done so far. Only the outermost task is shown."""
    listener = _listener.get() or (_Bar() if sys.stderr is not None and sys.stderr.isatty() else None)
    if _busy.get() or listener is None:
        yield lambda done: None
        return
    listener(label, 0, total)
    try:
        with hidden():
            yield lambda done: listener(label, min(done, 0.999 * total), total)
    finally:
        listener(label, total, total)
