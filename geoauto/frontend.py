"""What a command line or a dialog needs around the library. Importing it loads no heavy library.

`METHODS`, `UNCERTAINTIES` and `SAMPLERS` map names to option classes, whose dataclass fields carry a "type", a
"help" and perhaps "choices" in their metadata. `choices` has the words that the other keywords accept.

>>> from geoauto import frontend
>>> list(frontend.SAMPLERS), frontend.default_uncertainty("gpl")
(['auto', 'perfect', 'gibbs', 'cluster'], 'bootstrap')
"""

import os
from collections.abc import Collection, Iterator
from contextlib import ExitStack, contextmanager
from pathlib import Path

from geoauto._options import choices, methods
from geoauto._options.base import Options
from geoauto._options.methods import METHOD_OPTIONS as METHODS
from geoauto._options.samplers import SAMPLERS
from geoauto._options.uncertainty import UNCERTAINTIES
from geoauto._runtime import notes, progress
from geoauto._runtime.notes import Log
from geoauto._write import staging

__all__ = [
    "METHODS", "SAMPLERS", "UNCERTAINTIES", "Log", "Options", "choices", "default_uncertainty", "listening",
    "require_writable",
]  # fmt: skip


def default_uncertainty(method: str) -> str | None:
    """The name of the errors that a `method` gets unless told otherwise; None if it has its own."""
    return methods.METHODS[method].default_errors


@contextmanager
def listening(on_progress: progress.Listener | None = None) -> Iterator[Log]:
    """Collect the `warnings` of the work inside instead of issuing them, and the `notes` that no result keeps.

    `on_progress(label, done, total)` replaces the bars that a terminal gets.
    """
    with ExitStack() as stack:
        if on_progress is not None:
            stack.enter_context(progress.listening(on_progress))
        yield stack.enter_context(notes.gathered(announce=False))


def require_writable(folder: str | os.PathLike[str], names: Collection[str], overwrite: bool) -> None:
    """Raise GeoautoError now if files with these `names` could not be written to `folder` later."""
    staging.require_writable(Path(folder), names, overwrite)
