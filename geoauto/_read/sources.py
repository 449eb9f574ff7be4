"""What can be passed as data, and the files that it names."""

import glob
import os
import re
from collections.abc import Iterable, Iterator, Mapping, Sequence
from pathlib import Path
from typing import TYPE_CHECKING, Any, NamedTuple, TypeAlias

import numpy as np
import pandas as pd

from geoauto._runtime.errors import GeoautoError

if TYPE_CHECKING:
    import xarray as xr

Source: TypeAlias = "str | os.PathLike[str] | pd.DataFrame | xr.Dataset | xr.DataArray"
Data: TypeAlias = "Source | Mapping[str, Source | np.ndarray | Sequence[Source | np.ndarray]] | Iterable[Data]"

NETCDF_SUFFIXES = (".nc", ".nc4", ".cdf", ".h5", ".hdf5", ".he5")
_SIDECARS = (".hdr", ".aux", ".stx", ".xml", ".prj", ".tfw", ".ovr", ".qml", ".shx", ".cpg", ".msk", ".md")


class Item(NamedTuple):
    """One thing that the user passed, and the name that a mapping gave it. Its type is not checked yet."""

    name: str | None
    source: "Data | np.ndarray"


class File(NamedTuple):
    """A file that exists, with the name and the band that NAME=path:band asked for."""

    name: str | None
    path: Path
    band: int | None

    @property
    def suffix(self) -> str:
        return self.path.suffix.lower()


def list_items(data: Any) -> list[Item]:
    """Flatten nested lists and mappings. An xarray Dataset, though a mapping, is one item.

    `data` is whatever the user passed: the readers refuse what is not `Data`.
    """
    if isinstance(data, Mapping) and not hasattr(data, "data_vars"):
        lists = {name: value if isinstance(value, list | tuple) else [value] for name, value in data.items()}
        return [Item(str(name), source) for name, sources in lists.items() for source in sources]
    if isinstance(data, list | tuple | Iterator):
        return [item for part in data for item in list_items(part)]
    return [Item(None, data)]


def are_same_files(items: list[Item], paths: Iterable[str | None]) -> bool:
    """Whether the items are these paths, in this order. Objects in memory are never the same."""
    given = [os.path.normpath(source) for _, source in items if isinstance(source, str | os.PathLike)]
    return len(given) == len(items) and given == [path and os.path.normpath(path) for path in paths]


def find_files(name: str | None, given: str | os.PathLike[str]) -> list[File]:
    """Read NAME=path:band, and expand a pattern that the shell did not. A path that exists is taken as it is."""
    text = os.path.expanduser(os.fspath(given))
    prefix, equals, rest = text.partition("=")
    if name is None and equals and not os.path.exists(text) and not re.search(r"[/\\]", prefix):
        name = prefix
        text = os.path.expanduser(rest)
    band = None
    numbered = re.fullmatch(r"(.+):(\d+)", text)
    if numbered and not os.path.exists(text):
        text = numbered[1]
        band = int(numbered[2])
    if os.path.exists(text):
        return [File(name, Path(text), band)]
    paths = [path for path in _matches(text) if not path.lower().endswith(_SIDECARS)]
    if not paths:
        raise GeoautoError(f"There is no file {text}. Check the path.")
    return [File(name, Path(path), band) for path in paths]


def _matches(pattern: str) -> list[str]:
    """Brackets stand for themselves where files are so named, as in "survey [2020]/*.tif"."""
    parts = Path(pattern).parts
    depth = max((count for count in range(len(parts)) if Path(*parts[:count]).is_dir()), default=0)
    folder, rest = Path(*parts[:depth]), str(Path(*parts[depth:]))
    found = glob.glob(rest.replace("[", "[[]"), root_dir=folder) or glob.glob(rest, root_dir=folder)
    return sorted((str(folder / path) for path in found), key=_by_number)


def _by_number(path: str) -> str:
    """Puts week2 before week10."""
    return re.sub(r"\d+", lambda digits: digits[0].zfill(20), path)
