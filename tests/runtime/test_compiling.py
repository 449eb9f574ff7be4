"""How the kernels are compiled and cached."""

import os
import shutil
import subprocess
import sys
from pathlib import Path

import pytest

import geoauto
from tests.support.environment import posix_only

# A kernel that inlines a formula from another file, as the samplers do. The real ones take longer to compile.
FORMULA = "from geoauto._runtime.compiling import inlined\n@inlined\ndef twice(value):\n    return 2 * value\n"
KERNEL = (
    "from geoauto._runtime.compiling import kernel\nfrom geoauto._sample.formula import twice\n"
    "@kernel\ndef apply(value):\n    return twice(value)\n"
)
PROGRAM = "from geoauto._sample.loop import apply; print(apply(5), sum(apply.stats.cache_hits.values()))"


@pytest.fixture
def package(tmp_path):
    folder = tmp_path / "geoauto"
    shutil.copytree(Path(geoauto.__file__).parent / "_runtime", folder / "_runtime", ignore=lambda *_: ["__pycache__"])
    (folder / "_sample").mkdir()
    for name, text in {"__init__": "", "_sample/formula": FORMULA, "_sample/loop": KERNEL}.items():
        (folder / f"{name}.py").write_text(text)
    return folder


def run(package, cache, **options):
    """The kernel's result, and whether it came from the cache."""
    places = dict.fromkeys(("HOME", "XDG_CACHE_HOME", "NUMBA_CACHE_DIR"), str(cache))
    command, environment = [sys.executable, "-B", "-c", PROGRAM], os.environ | places
    done = subprocess.run(command, env=environment, cwd=package.parent, capture_output=True, text=True, **options)
    assert (done.returncode, done.stderr) == (0, "")
    return tuple(map(int, done.stdout.split()))


def test_an_upgrade_or_a_damaged_file_costs_a_recompile(package, tmp_path):
    assert [run(package, tmp_path / "cache") for _ in range(2)] == [(10, 0), (10, 1)]
    (package / "_sample/formula.py").write_text(FORMULA.replace("2 *", "3 *"))
    assert run(package, tmp_path / "cache") == (15, 0)
    (file,) = tmp_path.glob("cache/*/*")
    content = bytearray(file.read_bytes())
    content[len(content) // 3] ^= 1
    file.write_bytes(content)
    assert [run(package, tmp_path / "cache") for _ in range(2)] == [(15, 0), (15, 1)]


def test_it_runs_where_no_cache_folder_is_writable(package):
    blocked = package / "_sample/__pycache__"
    blocked.touch()  # a file in the folder's place stops even root
    assert run(package, blocked / "cache") == (10, 0)


@posix_only
def test_it_runs_on_a_full_disk(package, tmp_path):
    import resource

    full = lambda: resource.setrlimit(resource.RLIMIT_FSIZE, (500, 500))  # noqa: E731
    assert run(package, tmp_path / "cache", preexec_fn=full) == (10, 0)
    assert list(tmp_path.glob("cache/*/*")) == []
