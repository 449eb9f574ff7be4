"""Compiled kernels on disk, keyed on their sources. Whatever goes wrong here costs only a recompile.

numba's own cache notices changes to a kernel's file, but not to the files of the code that the kernel inlines.
"""

import ast
import hashlib
import os
import pickle
import sys
import uuid
from collections.abc import Callable
from contextlib import suppress
from functools import cache
from pathlib import Path

import numba
from numba.core import caching, serialize

from geoauto._runtime.version import VERSION

_ROOT = Path(__file__).parents[2]
_CHECKSUM_BYTES = 32


class KernelCache(caching.FunctionCache):
    """Raises RuntimeError where no folder is writable."""

    def __init__(self, function: Callable[..., object]) -> None:
        super().__init__(function)
        name = f"{function.__module__}.{function.__qualname__}"
        self._cache_file = _Files(Path(self.cache_path), name, Path(function.__code__.co_filename))

    def load_overload(self, sig: object, target_context: object) -> object:
        with suppress(Exception):
            return super().load_overload(sig, target_context)
        return None

    def save_overload(self, sig: object, data: object) -> None:
        with suppress(OSError):
            super().save_overload(sig, data)


class _Files:
    """One checksummed file for each signature and processor. There is no index for two processes to race over."""

    def __init__(self, folder: Path, name: str, source: Path) -> None:
        self._folder, self._name, self._source = folder, name, source

    def load(self, key: object) -> object:
        content = self._path(key).read_bytes()
        checksum, pickled = content[:_CHECKSUM_BYTES], content[_CHECKSUM_BYTES:]
        if checksum != hashlib.sha256(pickled).digest():
            return None
        saved_key, compiled = pickle.loads(pickled)
        return compiled if saved_key == key else None

    def save(self, key: object, compiled: object) -> None:
        for path in self._folder.glob(f"{self._name}-*"):
            if not path.name.startswith(self._prefix()):
                path.unlink(missing_ok=True)
        pickled = serialize.dumps((key, compiled))
        partial = self._folder / f"{self._prefix()}{uuid.uuid4().hex[:8]}.partial"
        try:
            partial.write_bytes(hashlib.sha256(pickled).digest() + pickled)
            os.replace(partial, self._path(key))
        finally:
            partial.unlink(missing_ok=True)

    def _prefix(self) -> str:
        return f"{self._name}-{_sources_digest(self._source)}-"

    def _path(self, key: object) -> Path:
        return self._folder / f"{self._prefix()}{_digest(f'{key!r} {sys.version}'.encode())}.kernel"


def _digest(content: bytes) -> str:
    return hashlib.sha256(content).hexdigest()[:12]


@cache
def _sources_digest(source: Path) -> str:
    """Of a module, all of the package that it imports however indirectly, and both versions."""
    found, waiting = set(), [source]
    while waiting:
        path = waiting.pop()
        if path not in found:
            found.add(path)
            waiting += _imported(path)
    return _digest(b"".join([f"{VERSION} {numba.__version__}".encode(), *map(Path.read_bytes, sorted(found))]))


@cache
def _imported(source: Path) -> list[Path]:
    modules = []
    for node in ast.parse(source.read_bytes()).body:
        if isinstance(node, ast.ImportFrom) and str(node.module).startswith("geoauto."):
            modules += [str(node.module), *(f"{node.module}.{alias.name}" for alias in node.names)]
    paths = (_ROOT / f"{module.replace('.', '/')}.py" for module in modules)
    return [path for path in paths if path.is_file()]
