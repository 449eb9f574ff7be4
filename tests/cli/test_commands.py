"""The command line."""

import inspect
import json
import signal
import subprocess
import sys

import geopandas
import numpy as np
import pandas as pd
import pytest
import rioxarray

import geoauto
from geoauto._cli.main import group
from tests.support.environment import COMMAND, posix_only
from tests.support.paths import GORILLAS, NESTS, SIDS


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
