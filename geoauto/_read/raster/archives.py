"""Where a raster's bytes are: in a file of their own, compressed, or in an archive."""

import gzip
import io
import tarfile
import zipfile
import zlib
from collections.abc import Iterator
from contextlib import contextmanager
from pathlib import Path, PurePosixPath
from typing import IO, Literal, NamedTuple

from geoauto._runtime.errors import GeoautoError

_DAMAGED = (OSError, EOFError, RuntimeError, zlib.error, zipfile.BadZipFile, tarfile.TarError)


class Stored(NamedTuple):
    """A file, or the `member` of one. `packing` is named as GDAL's virtual file systems are."""

    path: Path
    packing: Literal["zip", "tar", "gzip"] | None = None
    member: str = ""

    @property
    def name(self) -> PurePosixPath:
        """What the file would be called once unpacked."""
        return PurePosixPath(self.member or (self.path.stem if self.packing else self.path.name))

    @property
    def address(self) -> str:
        """What GDAL opens."""
        if self.packing is None:
            return str(self.path.absolute())
        return f"/vsi{self.packing}/{self.path.absolute().as_posix()}/{self.member}".removesuffix("/")

    @contextmanager
    def open(self) -> Iterator[IO[bytes] | io.BufferedIOBase]:
        with _unpacking(self.path):
            if self.packing == "zip":
                with zipfile.ZipFile(self.path) as archive, archive.open(self.member) as file:
                    yield file
            elif self.packing == "tar":
                with tarfile.open(self.path) as bundle:
                    found = next(item for item in bundle if item.name.removeprefix("./") == self.member)
                    yield bundle.extractfile(found) or io.BytesIO()
            else:
                with gzip.open(self.path) if self.packing else self.path.open("rb") as whole:
                    yield whole


def members(path: Path) -> list[Stored]:
    """The files in a zip, tar or gzip file, less those that an operating system hid there."""
    name = path.name.lower()
    with _unpacking(path):
        if name.endswith(".zip"):
            with zipfile.ZipFile(path) as archive:
                found = [Stored(path, "zip", item.filename) for item in archive.infolist() if not item.is_dir()]
        elif name.endswith((".tar", ".tar.gz", ".tgz")):
            with tarfile.open(path) as bundle:
                found = [Stored(path, "tar", item.name.removeprefix("./")) for item in bundle if item.isfile()]
        else:
            found = [Stored(path, "gzip")]
    return [stored for stored in found if not stored.name.name.startswith(".")]


@contextmanager
def _unpacking(path: Path) -> Iterator[None]:
    try:
        yield
    except _DAMAGED as error:
        raise GeoautoError(f"Cannot read {path.name}: it is damaged, cut short or locked by a password.") from error
