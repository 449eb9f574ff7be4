import json
import os
from pathlib import Path

import geopandas
import numpy as np
import pandas as pd
import pytest
import rasterio
import shapely
import xarray as xr
from scipy.ndimage import gaussian_filter

import geoauto
from geoauto._cli.main import main

ROOT = Path(__file__).parents[1]
SHARED = ROOT.parent / "shared"
GORILLAS = sorted((ROOT / "sample_data" / "gorillas").glob("*.tif"))
SIDS = ROOT / "sample_data" / "nc_sids" / "sids2.shp"
NESTS = "nest ~ elevation + slope + waterdist + C(vegetation)"
REFERENCE = json.loads((SHARED / "reference.json").read_text()) if (SHARED / "reference.json").exists() else {}


def pytest_collection_modifyitems(items):
    """The slowest files go first, or a parallel run would end with one core idle."""
    slowest = ["test_qgis", "test_likelihood", "test_tiles", "test_cli", "test_docs"]
    items.sort(key=lambda item: [*slowest, item.path.stem].index(item.path.stem))


def shared(name):
    if not (SHARED / "data" / name).exists():
        pytest.skip(f"needs ../shared/data/{name}, which is not distributed with geoauto")
    return SHARED / "data" / name


def raster(height, width, cell=30.0, crs="EPSG:32632", **variables):
    """A north-up Dataset."""
    import rioxarray  # noqa: F401

    coords = {"y": 600_000 - cell * (np.arange(height) + 0.5), "x": 500_000 + cell * (np.arange(width) + 0.5)}
    data = xr.Dataset({name: (("y", "x"), values) for name, values in variables.items()}, coords)
    return data.rio.write_crs(crs) if crs else data


def landscape(height=24, width=30, seed=0, eta=0.6, holes=0.0, **options):
    """Covariates `a` and `b`, and a response `z` drawn from the model."""
    rng = np.random.default_rng(seed)
    data = raster(height, width, a=rng.normal(size=(height, width)), b=rng.uniform(1, 3, (height, width)))
    data["a"] = data["a"].where(rng.random((height, width)) >= holes)
    etas = eta if isinstance(eta, dict) else {"eta": eta}
    params = {"Intercept": -1.0, "a": 0.8, "b": 0.4} | etas
    data["z"] = geoauto.simulate("~ a + b", data, params, seed=seed, **options)[0].astype(float)
    return data


def smooth(rng, shape, scale):
    """White noise under a Gaussian filter, with unit variance."""
    field = gaussian_filter(rng.normal(size=shape), scale, mode="wrap")
    return (field - field.mean()) / field.std()


def patchy(height, width, seed=0, scales=(5, 3), noise=0.5):
    """A map that the model did not make: `z` is a threshold of the covariate `a` plus a hidden smooth field."""
    rng = np.random.default_rng(seed)
    a, hidden = (smooth(rng, (height, width), scale) for scale in scales)
    return raster(height, width, a=a, z=1.0 * (0.5 * a + hidden + noise * rng.normal(size=a.shape) > 0.3))


def squares(data):
    """A Dataset's cells as polygons."""
    frame = data.to_dataframe(("y", "x")).reset_index().drop(columns="spatial_ref", errors="ignore")
    boxes = shapely.box(frame.x - 15, frame.y - 15, frame.x + 15, frame.y + 15)
    return geopandas.GeoDataFrame(frame.drop(columns=["x", "y"]), geometry=boxes, crs=data.rio.crs)


def write_tif(path, values, transform=(30, 0, 500_000, 0, -30, 600_000), crs="EPSG:32632", driver="GTiff", **profile):
    values = np.asarray(values).reshape(-1, *np.shape(values)[-2:])
    count, height, width = values.shape
    extras = {key: profile.pop(key) for key in ("descriptions", "scales", "offsets", "colorinterp") if key in profile}
    place = {"transform": rasterio.Affine(*transform), "crs": crs}
    with rasterio.open(path, "w", driver, width, height, count, dtype=values.dtype, **place, **profile) as file:
        for key, value in extras.items():
            setattr(file, key, value)
        file.write(values)
    return path


def assert_same_fit(one, other, tolerance=1e-6):
    assert list(one.params.index) == list(other.params.index)
    assert one.n_terms == other.n_terms
    np.testing.assert_allclose(one.params / other.bse, other.params / other.bse, atol=tolerance, rtol=0)
    np.testing.assert_allclose(one.bse, other.bse, rtol=max(tolerance, 1e-5))


def said(fit):
    """All of a fit's warnings and notes, as one text."""
    return "\n".join(map(str, fit.warnings + fit.notes))


@pytest.fixture
def cli(capsys):
    """Run the command in this process; return its status, standard output and standard error."""

    def run(*arguments):
        try:
            main([str(argument) for argument in arguments])
            status = 0
        except SystemExit as stop:
            status = stop.code
        return status, *capsys.readouterr()

    return run


def reference_inputs(key):
    """The data and keywords of a case in reference.json."""
    case, name = REFERENCE[key], key.split("/")[0]
    rule = case["neighbors"]
    options = {
        "centering": case["centering"],
        "edges": case.get("edges", "free"),
        "neighbors": rule.split()[0].strip(":"),
    }
    options["dependence"] = "direction" if "direction" in rule else "single"
    if name == "hydrocotyle":
        return shared("hydrocotyle.csv"), options | {"xy": ("X", "-Y")}
    if name == "endive":
        table = pd.read_csv(shared("endive.tsv"), sep="\t")
        if "missing" in case:
            table["disease"] = table.disease.where((table.row + 2 * table.col) % 5 != 0)
            options["missing"] = "integrate"
        return table, options | {"xy": ("col", "row")}
    if name == "pepper":
        table = pd.read_csv(shared("pepper.tsv"), sep="\t").query(
            "field == 'F2' and 3 <= row <= 18 and 3 <= quadrat <= 18"
        )
        return table, options | {"xy": ("quadrat", "row")}
    if name == "pigmentosa":
        table = pd.read_csv(shared("pigmentosa.csv"))
        return table, options | {"neighbors": np.equal.outer(*[table.ID.to_numpy()] * 2) - np.eye(len(table))}
    return (GORILLAS if name == "gorillas" else shared("us_counties.gpkg")), options


def reference_fit(key, **overrides):
    data, options = reference_inputs(key)
    return geoauto.fit(REFERENCE[key]["formula"], data, **options | overrides)


def reference_keys(*methods):
    skip = pytest.mark.skip(reason="needs ../shared/reference.json")
    return [key for key, case in REFERENCE.items() if case["method"] in methods] or [pytest.param("", marks=skip)]


def assert_matches(fit, key, estimate=0.001, error=0.001):
    """Within the tolerances that come with reference.json."""
    case = REFERENCE[key]
    errors = case.get("sandwich_se") or case.get("se")
    assert fit.converged
    assert set(fit.params.index) == set(case["params"])
    for name, value in case["params"].items():
        assert fit.params[name] == pytest.approx(value, abs=estimate * errors[name] if errors else 1e-4), name
        if errors:  # the reference rounds its errors to five decimals
            assert fit.bse[name] == pytest.approx(errors[name], rel=error, abs=5e-6), name
    assert fit.n_terms == case.get("n_terms", fit.n_terms)
    if "log_pseudolikelihood" in case:
        assert fit.log_pseudolikelihood == pytest.approx(case["log_pseudolikelihood"], abs=1e-3)


@pytest.fixture
def both_ways(cli):
    """Fit in Python and at the command line, and hold the two to the same summary, or to the same refusal."""

    def run(formula, files, refused=None, **options):
        flags = ["--seed", 1]
        for name, value in options.items():
            values = [f"{key}={item}" for key, item in value.items()] if isinstance(value, dict) else value
            flags += [f"--{name}", *([] if value is True else values if isinstance(values, list | tuple) else [value])]
        status, out, err = cli("fit", formula, *files, *flags)
        if refused:
            with pytest.raises(geoauto.GeoautoError, match=refused) as error:
                geoauto.fit(formula, files, **options)
            assert (status, out, err) == (2, "", f"Error: {error.value}\n")
            return None
        fit = geoauto.fit(formula, files, seed=1, **options)
        assert (status, out.strip()) == (0, fit.summary())
        return fit

    return run


def unavailable(reason):
    """Skip for want of a program, except in CI, which installs them all."""
    (pytest.fail if os.environ.get("CI") else pytest.skip)(reason)
