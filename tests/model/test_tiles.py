"""Tiles and Dask give the in-memory answer."""

import threading

import dask.array
import distributed
import numpy as np
import pytest
import rioxarray
import xarray as xr

import geoauto
from geoauto._formula import transforms
from geoauto._runtime import progress
from geoauto._study import study, tiling
from tests.support.assertions import assert_same_fit
from tests.support.builders import landscape, write_tif

FORMULA = "I(z * b > quantile(z * b, 0.55)) ~ scale(a) + poly(b, 2) + C(c) + bs(x, df=4)"


@pytest.fixture(scope="module")
def data():
    data = landscape(47, 61, holes=0.1)
    data["c"] = xr.where(
        (data.x > 501_400) & (data.y < 599_000), 5, (data.b * 9).round() % 2
    )  # one class in one corner
    data["a"][:20, :25] = np.nan
    return data


@pytest.mark.parametrize("chunks", [(15, 20), (46, 12)], ids=str)  # empty tiles, and last ones no wider than a halo
@pytest.mark.parametrize(
    "options",
    [
        {"centering": "symmetric"},
        {"neighbors": "queen:2", "dependence": "order"},
        {"neighbors": "queen", "dependence": "direction", "edges": "condition", "centering": "traditional"},
    ],
    ids=["rook", "second order", "condition"],
)
def test_a_tiled_fit_equals_the_in_memory_fit(data, chunks, options):
    whole, tiled = (geoauto.fit(FORMULA, each, **options) for each in (data, data.chunk(y=chunks[0], x=chunks[1])))
    assert_same_fit(tiled, whole, 1e-5)
    assert tiled.statistics == pytest.approx(whole.statistics, abs=1e-4)
    assert tiled.account["dropped"] == whole.account["dropped"]
    assert geoauto.compare([whole, tiled]).difference.max() < 1e-3
    lazy = tiled.predict()
    assert isinstance(lazy.data, dask.array.Array)
    np.testing.assert_allclose(lazy, whole.predict(), atol=1e-6)


@pytest.mark.parametrize(
    "options", [{"method": "lasso"}, {"method": "firth"}, {"edges": "torus"}, {"time": "t", "lags": 1}], ids=str
)
def test_other_methods_edges_and_time_in_tiles(options):
    data = landscape(37, 41)
    if "time" in options:
        data["z"] = ("t", "y", "x"), [data.z, landscape(37, 41, seed=1).z]
    assert_same_fit(
        geoauto.fit("z ~ a + b + x", data.chunk(x=11, y=9), **options),
        geoauto.fit("z ~ a + b + x", data, **options),
        1e-5,
    )


def test_quantiles_too_large_to_sort_are_still_exact(data, monkeypatch):
    whole = geoauto.fit(FORMULA, data, centering="symmetric")
    monkeypatch.setattr(transforms, "_SORTED_AT_ONCE", 30)
    assert_same_fit(geoauto.fit(FORMULA, data.chunk(30), centering="symmetric"), whole, 1e-5)


def test_chunks_are_read_a_few_at_a_time_and_prediction_reads_none(data):
    class Spy:
        shape, dtype, ndim, sizes = data.b.shape, data.b.dtype, 2, []

        def __getitem__(self, key):
            self.sizes.append(data.b.values[key].size)
            return data.b.values[key]

    fit = geoauto.fit("z ~ b", data.assign(b=(("y", "x"), dask.array.from_array(Spy(), 10, meta=np.empty((0, 0))))))
    assert 0 < max(Spy.sizes) <= 100
    Spy.sizes.clear()
    lazy = fit.predict()
    assert not Spy.sizes
    assert lazy[-3:, -3:].compute().notnull().any()
    assert sum(Spy.sizes) < data.b.size / 3


def test_a_method_that_needs_the_whole_raster_says_so_first():
    values = dask.array.random.default_rng(0).integers(0, 2, (200_000, 200_000), chunks=10_000)
    with pytest.raises(geoauto.GeoautoError, match=r"Method mcml cannot work out of core.*about [\d,.]+ GB"):
        geoauto.fit("z ~ 1", xr.Dataset({"z": (("y", "x"), values)}), method="mcml")


def test_the_command_line_streams_large_files(data, tmp_path, cli, monkeypatch):
    files = [write_tif(tmp_path / f"{name}.tif", data[name]) for name in "zabc"]
    whole = geoauto.fit(FORMULA, files)
    monkeypatch.setattr(tiling, "TILE_SIDE", 32)
    monkeypatch.setattr(study, "_CACHED_BYTES", 0)
    assert cli("fit", FORMULA, *files, "--out", tmp_path / "m")[0] == 0
    assert_same_fit(geoauto.load(tmp_path / "m"), whole, 1e-5)
    assert "on a subsample" in (tmp_path / "m" / "report.html").read_text("utf-8")
    np.testing.assert_allclose(
        rioxarray.open_rasterio(tmp_path / "m" / "conditional.tif")[0], whole.predict(), atol=1e-6
    )


@pytest.fixture(scope="module")
def cluster():
    with distributed.LocalCluster(
        n_workers=2, threads_per_worker=1, host="127.0.0.1", dashboard_address=None
    ) as cluster:
        yield cluster


def test_a_cluster_gives_the_threads_result(data, cluster, cli, tmp_path):
    errors = {"uncertainty": geoauto.Bootstrap(100), "seed": 1}
    expected, files = (
        geoauto.fit("z ~ a", data, threads=2, **errors),
        [write_tif(tmp_path / f"{n}.tif", data[n]) for n in "za"],
    )
    whole = geoauto.fit("z ~ scale(a)", data, threads=1)
    with distributed.Client(cluster) as client, distributed.get_task_stream(client) as stream:
        assert geoauto.fit("z ~ a", data, **errors).samples.equals(expected.samples)
        for chunked in (data.chunk(32), data.chunk(32).persist()):
            fit = geoauto.fit("z ~ scale(a)", chunked)
            assert_same_fit(fit, whole, 1e-5)
            np.testing.assert_allclose(fit.predict(), expected.predict(), atol=1e-6)
    assert len({task["worker"] for task in stream.data}) == 2
    flags = ["--uncertainty", "bootstrap", "--replicates", 100, "--seed", 1, "--scheduler", cluster.scheduler_address]
    assert cli("fit", "z ~ a", *files, *flags)[1].strip() == expected.summary()


def test_the_run_survives_losing_a_worker(data, cluster):
    import psutil

    errors, killed = {"uncertainty": geoauto.Bootstrap(1500), "seed": 2}, threading.Event()

    def kill_once(label, done, total):
        if label == "Bootstrap" and done == 2 and not killed.is_set():
            psutil.Process(next(iter(cluster.workers.values())).pid).kill()
            killed.set()

    with progress.listening(kill_once):
        fit = geoauto.fit("z ~ a", data, scheduler=cluster.scheduler_address, **errors)
    assert killed.is_set()
    assert fit.samples.equals(geoauto.fit("z ~ a", data, threads=2, **errors).samples)


@pytest.mark.parametrize(
    ("wrong", "words"),
    [(3, "must be an address or a distributed.Client"), ("no-such-scheme://", "Check the address"), (None, "install")],
)
def test_a_scheduler_that_cannot_be_used_is_named(wrong, words, cluster):
    data = landscape(8, 9)
    with pytest.MonkeyPatch.context() as patch, pytest.raises(geoauto.GeoautoError, match=words):
        if wrong is None:  # as if Dask were not installed
            patch.delattr(distributed, "Client")
        geoauto.fit("z ~ a", data, scheduler=wrong or cluster.scheduler_address)
    assert_same_fit(geoauto.fit("z ~ a", data, scheduler=cluster.scheduler_address), geoauto.fit("z ~ a", data), 1e-8)
