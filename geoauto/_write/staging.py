"""Write aside, then rename: whatever happens, the old result or the new one is whole."""

import os
import shutil
import tempfile
import time
from collections.abc import Collection, Iterator
from contextlib import contextmanager, suppress
from pathlib import Path

from geoauto._runtime import notes
from geoauto._runtime.errors import DataWarning, GeoautoError, listing

_PREFIX = ".geoauto-partial-"
_EARLIER = ".earlier"
_SIDECARS = (".aux.xml", ".ovr", "-wal", "-shm")  # a GIS's notes on an old file would spoil the new one
_ABANDONED_AFTER = 24 * 3600


def require_writable(folder: Path, names: Collection[str], overwrite: bool, inputs: Collection[Path] = ()) -> None:
    """Refuse to replace an input at all, or an earlier result unless told to."""
    parent = next(path for path in (folder.absolute(), *folder.absolute().parents) if path.exists())
    if not parent.is_dir() or not os.access(parent, os.W_OK):
        raise GeoautoError(f"Cannot write to {folder}: {parent} is not a writable folder. Choose another.")
    existing = [folder / name for name in names if (folder / name).exists()]
    if used := [path for path in existing if any(other.exists() and path.samefile(other) for other in inputs)]:
        raise GeoautoError(f"{listing(used)} is an input of this run, and is never overwritten. Choose another folder.")
    if folders := [path for path in existing if path.is_dir()]:
        raise GeoautoError(f"{listing(folders)} is a folder, and a result needs that name. Choose another folder.")
    if existing and not overwrite:
        raise GeoautoError(
            f"{folder} already holds {listing(path.name for path in existing)}. Pass --overwrite to replace them, "
            "or choose another folder."
        )


@contextmanager
def staged(
    folder: Path, overwrite: bool, inputs: Collection[Path] = (), companions: Collection[str] = ()
) -> Iterator[Path]:
    """Yield a scratch folder whose files all move into `folder` once every one of them is written.

    `companions` are files that an earlier run may have written with these, and that would pass for part of this one.
    """
    require_writable(folder, (), overwrite)
    scratch = None
    try:
        folder.mkdir(parents=True, exist_ok=True)
        for old in folder.glob(f"{_PREFIX}*"):
            if time.time() - old.stat().st_mtime > _ABANDONED_AFTER:
                shutil.rmtree(old, ignore_errors=True)
        scratch = Path(tempfile.mkdtemp(prefix=_PREFIX, dir=folder))
        yield scratch
        written = sorted(scratch.iterdir())
        require_writable(folder, [path.name for path in written], overwrite, inputs)
        for path in written:
            with path.open("rb+") as file:
                os.fsync(file.fileno())
        _move_all_or_none(written, folder, scratch / _EARLIER)
        for name in (path.name + suffix for path in written for suffix in _SIDECARS):
            if scratch / name not in written:
                with suppress(OSError):
                    (folder / name).unlink()
        if left := [name for name in companions if (folder / name).exists() and scratch / name not in written]:
            notes.warn(DataWarning, f"{folder} still holds {listing(left)} from an earlier run, not from this one.")
    except OSError as error:
        raise GeoautoError(
            f"Cannot write {Path(error.filename2).name + ' ' if error.filename2 else ''}to {folder}: "
            f"{error.strerror or error}. Free some space, close programs that hold its files, or choose another "
            "folder. Earlier results are whole."
        ) from error
    finally:
        if scratch is not None:
            shutil.rmtree(scratch, ignore_errors=True)


def _move_all_or_none(written: list[Path], folder: Path, earlier: Path) -> None:
    """If one file cannot be replaced, as when another program locks it, the others are put back."""
    earlier.mkdir()
    for old in filter(Path.exists, (folder / path.name for path in written)):
        try:
            os.link(old, earlier / old.name)
        except OSError:  # not every file system has links
            shutil.copy2(old, earlier / old.name)
    try:
        for path in written:
            path.replace(folder / path.name)
    except BaseException:
        for name in (path.name for path in written if not path.exists()):
            if (earlier / name).exists():
                (earlier / name).replace(folder / name)
            else:
                (folder / name).unlink()
        raise
