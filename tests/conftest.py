"""Fixtures and hooks. What tests import is in tests/support."""

import gc
from pathlib import Path

import numpy as np
import pytest

import geoauto
from geoauto._cli.main import main
from tests.support.builders import landscape, raster, smooth, write_tif
from tests.support.paths import GORILLAS

SLOWEST = [
    Path(__file__).parent / name
    for name in (
        "plugin/test_qgis.py",
        "estimators/test_likelihood.py",
        "model/test_tiles.py",
        "plugin/test_setup.py",
        "plugin/test_new_algorithms.py",
        "uncertainty/test_resampling.py",
        "docs/test_manual.py",
        "docs/test_docstrings.py",
        "write/test_staging.py",
        "cli/test_commands.py",
    )
]
DRAWING = {"cli", "diagnostics", "docs", "rates", "report"}  # the folders whose tests render their reports' figures
FOREST = "I(vegetation == 4) ~ elevation"


def pytest_configure():
    gc.set_threshold(700, 10, 1000)  # as the command does: full collections are slow with so many libraries loaded


def pytest_collection_modifyitems(items):
    """The slowest files go first, or a parallel run would end with one core idle."""
    items.sort(key=lambda item: SLOWEST.index(item.path) if item.path in SLOWEST else len(SLOWEST))


@pytest.fixture(autouse=True)
def blank_pictures(request, monkeypatch):
    """Rendering is most of the time that a small result takes to write. The figures are still built."""
    if request.path.parent.name not in DRAWING:
        monkeypatch.setattr("geoauto._report.figures.to_png", lambda figure: b"blank")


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


@pytest.fixture
def files(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    data = landscape()
    return [write_tif(f"{name}.tif", data[name]) for name in "zab"]


@pytest.fixture(scope="session")
def forest():
    with pytest.warns(geoauto.DegeneracyWarning, match="does not reproduce the map.*will come from its baseline"):
        return geoauto.fit(FOREST, GORILLAS, seed=1)


@pytest.fixture(scope="session")
def series():
    """Patches that drift from year to year."""
    rng = np.random.default_rng(0)
    a, fields = smooth(rng, (50, 50), 3), [smooth(rng, (50, 50), 3) for _ in range(4)]
    data = raster(50, 50, a=a).assign_coords(year=[1, 2, 3])
    return data.assign(z=(("year", "y", "x"), [0.3 * a + fields[0] + later > 0.7 for later in fields[1:]]))
