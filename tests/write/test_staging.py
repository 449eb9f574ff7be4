"""What is left on disk when a run goes wrong."""

import os
import signal
import subprocess
import sys
import time

import pytest

import geoauto
from tests.support.builders import landscape
from tests.support.environment import COMMAND, posix_only
from tests.support.paths import GORILLAS, SIDS


def contents(folder):
    return {path.name: path.read_bytes() for path in folder.iterdir() if path.is_file()}


@pytest.fixture(autouse=True)
def reports_without_pictures(monkeypatch):
    """Drawing them is most of a write, and has its own tests."""
    monkeypatch.setattr("geoauto._report.page.render", lambda content: content.record.design.formula.text)


def test_results_need_overwrite_and_inputs_are_never_replaced(files, cli):
    assert cli("fit", "z ~ a", *files, "--out", "m")[0] == 0
    assert "--overwrite" in cli("fit", "z ~ b", *files, "--out", "m")[2]
    assert "is an input" in cli("fit", "z ~ p", "z.tif", "p=m/conditional.tif", "--out", "m", "--overwrite")[2]
    assert geoauto.load("m").formula == "z ~ a"
    assert cli("fit", "z ~ b", *files, "--out", "m", "--overwrite", "--odds-ratio", "typo=1")[0] == 2
    assert geoauto.load("m").formula == "z ~ b"


@posix_only
@pytest.mark.parametrize(
    ("data", "formula", "room"), [(GORILLAS, "nest ~ slope", 60_000), ([SIDS], "I(SIDR74 > 2) ~ NWR74", 100_000)]
)
def test_a_full_disk_leaves_earlier_results_whole(data, formula, room, cli, tmp_path):
    import resource

    cli("fit", formula, *data, "--out", tmp_path)
    before = contents(tmp_path)
    run = subprocess.run(
        [*COMMAND, "fit", formula + " + x", *data, "--out", tmp_path, "--overwrite"],
        preexec_fn=lambda: resource.setrlimit(resource.RLIMIT_FSIZE, (room, room)),
        capture_output=True,
        text=True,
    )
    assert run.returncode == 2, run.stderr
    assert "Earlier results are whole" in run.stderr
    assert contents(tmp_path) == before
    assert len(list(tmp_path.iterdir())) == len(before)


@posix_only
def test_a_kill_while_writing_leaves_earlier_results_whole(files, cli, tmp_path):
    cli("fit", "z ~ a", *files, "--out", "m")
    before = contents(tmp_path / "m")
    with subprocess.Popen(
        [*COMMAND, "fit", "z ~ b", *files, "--out", "m", "--overwrite"], stdout=subprocess.DEVNULL
    ) as process:
        while not list(tmp_path.glob("m/.geoauto-partial-*/model.json")) and process.poll() is None:
            time.sleep(0.002)
        process.kill()
    assert process.returncode == -signal.SIGKILL
    assert contents(tmp_path / "m") == before


# Writes the files of `new` over a copy of `old`, and dies after one rename; then after two, until none is left.
DIE_AMONG_THE_RENAMES = """
import itertools, os, pathlib, shutil, signal
from geoauto._write.staging import staged

for survived in itertools.count(1):
    folder = pathlib.Path(shutil.copytree("old", f"killed_{survived}"))
    if not os.fork():
        replace, calls = pathlib.Path.replace, itertools.count(1)

        def replace_or_die(source, target):
            result = replace(source, target)
            if next(calls) == survived:
                os.kill(os.getpid(), signal.SIGKILL)
            return result

        pathlib.Path.replace = replace_or_die
        with staged(folder, overwrite=True) as scratch:
            shutil.copytree("new", scratch, dirs_exist_ok=True)
        os._exit(0)
    if (status := os.waitstatus_to_exitcode(os.wait()[1])) != -signal.SIGKILL:
        shutil.rmtree(folder)
        raise SystemExit(status)
"""


@posix_only
def test_a_kill_among_the_renames_leaves_every_file_whole(files, cli, tmp_path):
    assert cli("fit", "z ~ a", *files, "--out", "old")[0] == cli("fit", "z ~ b", *files, "--out", "new")[0] == 0
    old, new = contents(tmp_path / "old"), contents(tmp_path / "new")
    subprocess.run([sys.executable, "-c", DIE_AMONG_THE_RENAMES], check=True, timeout=60)
    killed = list(tmp_path.glob("killed_*"))
    assert len(killed) >= len(new) > 2
    for folder in killed:
        left = contents(folder)
        assert left.keys() == old.keys()
        assert [name for name in left if left[name] not in (old[name], new[name])] == []
    assert cli("fit", "z ~ b", *files, "--out", "killed_1", "--overwrite")[0] == 0
    assert geoauto.load("killed_1").formula == "z ~ b"


def test_bounds_left_by_an_earlier_run_are_named(tmp_path):
    fit = geoauto.fit("z ~ a", landscape())
    fit.maps(interval=0.9).write(tmp_path)
    with pytest.warns(geoauto.DataWarning, match="conditional_lower.tif, conditional_upper.tif from an earlier run"):
        fit.maps().write(tmp_path, overwrite=True)


@pytest.mark.parametrize("obstacle", [PermissionError(13, "Access is denied"), KeyboardInterrupt()])
@pytest.mark.parametrize("locked", ["coefficients.csv", "model.json", "report.html"])
def test_a_set_is_replaced_whole_or_not_at_all(locked, obstacle, tmp_path, monkeypatch):
    geoauto.fit("z ~ 1", landscape()).write(tmp_path)
    before, new, replace = contents(tmp_path), geoauto.fit("z ~ a", landscape()), os.replace

    def unless_locked(source, target):
        if target == tmp_path / locked:
            raise obstacle
        replace(source, target)

    with monkeypatch.context() as patch, pytest.raises((geoauto.GeoautoError, KeyboardInterrupt)):
        patch.setattr(os, "replace", unless_locked)
        new.write(tmp_path, change={"a": 1}, overwrite=True)
    assert contents(tmp_path) == before
    assert len(list(tmp_path.iterdir())) == len(before)
    new.write(tmp_path, overwrite=True)
    assert geoauto.load(tmp_path).formula == "z ~ a"
