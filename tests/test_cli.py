"""The command line, and what is left on disk when a run goes wrong."""

import inspect
import json
import os
import shutil
import signal
import subprocess
import sys
import time

import geopandas
import numpy as np
import pandas as pd
import pytest
import rioxarray
from conftest import GORILLAS, NESTS, SIDS, landscape, write_tif

import geoauto
from geoauto._cli.main import group

COMMAND = [sys.executable, "-m", "geoauto"]
posix_only = pytest.mark.skipif(os.name != "posix", reason="uses POSIX signals and limits")


@pytest.fixture
def files(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    data = landscape()
    return [write_tif(f"{name}.tif", data[name]) for name in "zab"]


def band(path):
    return rioxarray.open_rasterio(path).squeeze(drop=True).values


def test_every_keyword_of_fit_is_a_flag():
    assert set(inspect.signature(geoauto.fit).parameters) <= {option.name for option in group.commands["fit"].params}


def test_help_loads_no_heavy_library():
    code = "import sys; from geoauto._cli.main import main; main(['fit', '--help']); "
    code += "print({'numpy', 'pandas'} & set(sys.modules))"
    assert subprocess.run([sys.executable, "-c", code], capture_output=True, text=True).stdout.endswith("set()\n")


def test_the_whole_workflow_matches_python(files, cli):
    fit = geoauto.fit("z ~ a + b", files, seed=3)
    assert cli("fit", "z ~ a + b", *files, "--seed", 3, "--out", "m", "--odds-ratio", "a=2")[0] == 0
    assert json.loads(open("m/model.json").read())["params"] == fit.params.to_dict()  # noqa: SIM115
    assert pd.read_csv("m/coefficients.csv", index_col=0).std_error.to_dict() == pytest.approx(fit.bse.to_dict())
    assert pd.read_csv("m/odds_ratios.csv").odds_ratio[0] == pytest.approx(np.exp(2 * fit.params["a"]))
    np.testing.assert_allclose(band("m/conditional.tif"), fit.predict(), rtol=1e-6)
    for kind in ("independent", "marginal"):
        assert cli("predict", "m/model.json", *files[1:], "--kind", kind, "--out", "p")[0] == 0
        np.testing.assert_allclose(band(f"p/{kind}.tif"), fit.predict(kind=kind), rtol=1e-6)
    assert "must include z" in cli("predict", "m", *files[1:], "--out", "q")[2]
    assert "perfect sampler" in cli("simulate", "m", *files, "--draws", 3, "--seed", 4, "--out", "d")[1]
    assert np.array_equal(band("d/draws.tif"), fit.simulate(3, seed=4))
    params = [word for name, value in fit.params.items() for word in ("--param", f"{name}={value!r}")]
    cli("simulate", "~ a + b", *files, *params, "--draws", 3, "--seed", 4, "--out", "e")
    assert np.array_equal(band("e/draws.tif"), band("d/draws.tif"))
    assert cli("scenario", "m", *files, "--change", "a=b.tif", "--shift", "b=-1", "--out", "s")[0] == 0
    np.testing.assert_allclose(
        band("s/change.tif"), fit.scenario(change={"a": "b.tif"}, shift={"b": -1})["change"], atol=1e-6
    )
    assert cli("check", "m", *files, "--draws", 39, "--folds", 2)[1].strip() == fit.check(draws=39, folds=2).summary()
    cli("fit", "z ~ a", *files, "--out", "n")
    assert cli("compare", "n", "m")[1].splitlines()[1].startswith("m ")


def test_neighbors_command(cli, tmp_path):
    status, out, _ = cli("neighbors", SIDS, "--unit", "FIPS", "--edges", "condition", "--out", tmp_path)
    assert status == 0
    assert "Links            245" in out
    assert "Ashe (37009)" in out
    assert geopandas.read_file(tmp_path / "links.gpkg").geom_type.tolist() == ["LineString"] * 245
    assert geoauto.neighbors(SIDS, tmp_path / "neighbors.gal").n_links == 245


@pytest.mark.parametrize(
    ("flags", "message"),
    [
        (["--block", "9"], "--block applies only to --method gpl."),
        (["--replicates", "99"], "--replicates applies only to --uncertainty bootstrap."),
        (["--sampler", "gibbs"], "--sampler applies only to --uncertainty bootstrap."),
        (["--uncertainty", "bootstrap", "--burn-in", "9"], "--burn-in applies only to --sampler gibbs or cluster."),
        (["--method", "gpl", "--block", "7"], "not 7"),
        (["--centering", "odd"], "'odd' is not one of"),
        (["--nodata", "a"], "NAME=VALUE"),
        (["--out", "z.tif"], "not a writable folder"),
    ],
)
def test_bad_flags_get_one_line_and_status_2(flags, message, files, cli):
    status, out, err = cli("fit", "z ~ a", *files, *flags)
    assert (status, out, len(err.splitlines())) == (2, "", 1)
    assert message in err


def test_json_progress(files, cli):
    err = cli("fit", "z ~ a", *files, "--method", "mcml", "--max-rounds", 1, "--progress", "json")[2]
    events = [json.loads(line) for line in err.splitlines()]
    assert {event["event"] for event in events} == {"progress", "warning"}
    assert events[-1]["category"] == "ConvergenceWarning"
    assert json.loads(cli("fit", "z ~ c", *files, "--progress", "json")[2])["event"] == "error"


def test_results_need_overwrite_and_inputs_are_never_replaced(files, cli):
    assert cli("fit", "z ~ a", *files, "--out", "m")[0] == 0
    assert "--overwrite" in cli("fit", "z ~ b", *files, "--out", "m")[2]
    assert "is an input" in cli("fit", "z ~ p", "z.tif", "p=m/conditional.tif", "--out", "m", "--overwrite")[2]
    assert geoauto.load("m").formula == "z ~ a"
    assert cli("fit", "z ~ b", *files, "--out", "m", "--overwrite", "--odds-ratio", "typo=1")[0] == 2
    assert geoauto.load("m").formula == "z ~ b"


def contents(folder):
    return {path.name: path.read_bytes() for path in folder.iterdir() if path.is_file()}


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


@posix_only
def test_ctrl_c_stops_a_bootstrap_within_a_second(tmp_path):
    flags = ["--uncertainty", "bootstrap", "--replicates", "1000000", "--progress", "json", "--out", tmp_path / "m"]
    restore = lambda: signal.signal(signal.SIGINT, signal.SIG_DFL)  # noqa: E731 (a background job inherits it ignored)
    with subprocess.Popen(
        [*COMMAND, "fit", NESTS, *GORILLAS, *flags], stderr=subprocess.PIPE, text=True, preexec_fn=restore
    ) as process:
        next(line for line in process.stderr if '"Bootstrap"' in line and json.loads(line)["done"])
        process.send_signal(signal.SIGINT)
        try:
            assert process.wait(timeout=1) == 130
        finally:
            process.kill()
    assert not (tmp_path / "m").exists()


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
