"""The table inside a compressed file or a zip."""

import bz2
import gzip
import io
import lzma
import re
import zipfile
import zlib
from collections.abc import Iterator
from contextlib import contextmanager
from pathlib import Path, PurePosixPath
from typing import IO

from geoauto._runtime import limits, notes
from geoauto._runtime.errors import GeoautoError, listing

SUFFIXES = (".csv", ".tsv", ".tab", ".txt", ".dat", ".xlsx", ".xlsm", ".xls")
COMPRESSED = (".gz", ".bz2", ".xz")

_MAP_SUFFIXES = (".shp", ".gpkg", ".geojson", ".gdbtable", ".map", ".mif", ".tif", ".tiff", ".asc", ".hdr", ".nc")
_PAPERWORK = re.compile(r"(?i)read_?me|licen[cs]e|metadata|notes|citation|rights|codebook|dictionary")
_DAMAGED = (EOFError, zlib.error, lzma.LZMAError, zipfile.BadZipFile, RuntimeError)
_CHUNK = 2**26
_MEMORY_PER_BYTE = 20.0  # every cell becomes a Python string


def tables_in_zip(path: Path) -> list[str]:
    """The tables of a zip that holds no map, without the paperwork that comes with a download."""
    try:
        with zipfile.ZipFile(path) as archive:
            members = [PurePosixPath(name) for name in archive.namelist() if "__MACOSX" not in name]
    except (OSError, zipfile.BadZipFile):
        return []
    if any(member.suffix.lower() in _MAP_SUFFIXES for member in members):
        return []
    tables = [member for member in members if member.suffix.lower() in SUFFIXES]
    return [str(member) for member in [table for table in tables if not _PAPERWORK.search(table.name)] or tables]


def first_bytes(path: Path) -> bytes:
    """The start of the table; nothing if it cannot be read, which `content` will explain."""
    try:
        with _opened(path) as file:
            return file.read(64)
    except GeoautoError:
        return b""


def content(path: Path) -> bytes:
    chunks: list[bytes] = []
    with _opened(path) as file:
        while chunk := file.read(_CHUNK):
            chunks.append(chunk)
            needed = _MEMORY_PER_BYTE * sum(map(len, chunks))
            limits.require_memory(f"Reading {path.name}", needed, "Keep only the rows and columns that you need.")
    return b"".join(chunks)


@contextmanager
def _opened(path: Path) -> Iterator[IO[bytes] | io.BufferedIOBase]:
    try:
        if path.suffix.lower() == ".zip":
            with zipfile.ZipFile(path) as archive, archive.open(_only_table(path)) as member:
                yield member
        else:
            with _decompressed(path) as file:
                yield file
    except (OSError, *_DAMAGED) as error:
        if isinstance(error, OSError) and error.strerror:
            raise GeoautoError(f"Cannot read {path}: {error.strerror}. Check the path.") from error
        raise GeoautoError(f"Cannot unpack {path.name}: {error}. Download it again, or unpack it yourself.") from error


def _decompressed(path: Path) -> io.BufferedIOBase:
    """By content, as browsers unpack a download and keep its name."""
    with path.open("rb") as file:
        start = file.read(10)
    if start.startswith(b"\x1f\x8b"):
        return gzip.GzipFile(path)
    if re.match(rb"BZh\d1AY&SY", start):
        return bz2.BZ2File(path)
    return lzma.LZMAFile(path) if start.startswith(b"\xfd7zXZ") else path.open("rb")


def _only_table(path: Path) -> str:
    tables = tables_in_zip(path)
    if len(tables) != 1:
        raise GeoautoError(f"{path.name} holds the tables {listing(tables, 20)}. Unzip it, and pass the one you need.")
    notes.note(f"{tables[0]} was read from {path.name}.")
    return tables[0]
