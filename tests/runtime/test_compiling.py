"""How the kernels are compiled and cached."""

import os
import shutil
import subprocess
import sys

import geoauto


def test_it_starts_where_no_cache_folder_is_writable(tmp_path):
    package = shutil.copytree(
        os.path.dirname(geoauto.__file__), tmp_path / "geoauto", ignore=shutil.ignore_patterns("__pycache__")
    )
    for folder in [package, *(path for path in package.iterdir() if path.is_dir())]:
        (folder / "__pycache__").touch()  # a file in the folder's place stops even root
    blocked = str(package / "__pycache__" / "cache")
    environment = os.environ | {
        "HOME": blocked,
        "XDG_CACHE_HOME": blocked,
        "NUMBA_CACHE_DIR": blocked,
        "PYTHONPATH": str(tmp_path),
    }
    code = "from geoauto._sampling import streams; "
    code += "print(streams.open_streams(1, 0, 8).shape, type(streams._seeded._cache).__name__)"
    run = subprocess.run([sys.executable, "-c", code], env=environment, cwd=tmp_path, capture_output=True, text=True)
    assert run.stdout == "(4, 8) NullCache\n", run.stderr
