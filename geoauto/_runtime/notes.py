"""Warnings and notes raised deep in the work, gathered so that a result can keep them."""

import inspect
import traceback
import warnings
from collections.abc import Iterator
from contextlib import contextmanager
from contextvars import ContextVar
from dataclasses import dataclass, field

from geoauto._runtime.errors import GeoautoWarning


@dataclass
class Log:
    """What one public call had to say."""

    warnings: list[GeoautoWarning] = field(default_factory=list)
    notes: list[str] = field(default_factory=list)


_OURS = ("geoauto", "contextlib", "functools")
_current: ContextVar[Log | None] = ContextVar("log", default=None)


def warn(category: type[GeoautoWarning], message: str) -> None:
    """Record a warning, once."""
    log = _current.get()
    if log is not None and message not in map(str, log.warnings):
        log.warnings.append(category(message))


def note(message: str) -> None:
    """Record a decision that the user should be able to see, once."""
    log = _current.get()
    if log is not None and message not in log.notes:
        log.notes.append(message)


@contextmanager
def gathered(announce: bool = True, keep_notes: bool = False) -> Iterator[Log]:
    """Collect what is said inside, and unless told otherwise pass it on at the end. A result may `keep_notes`."""
    log, outer = Log(), _current.get()
    token = _current.set(log)
    try:
        yield log
    finally:
        _current.reset(token)
    for warning in log.warnings if announce else ():
        if outer is None:
            warnings.warn(warning, stacklevel=_levels_inside())
        else:
            warn(type(warning), str(warning))
    for message in log.notes if announce and not keep_notes else ():
        note(message)


def _levels_inside() -> int:
    """The stack level of the user's own line, at which a warning should point."""
    modules = (frame.f_globals.get("__name__", "") for frame, _ in traceback.walk_stack(inspect.currentframe()))
    return next((level for level, name in enumerate(modules) if name.partition(".")[0] not in _OURS), 1)
