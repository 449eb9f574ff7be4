"""Remedies for saving, writing and the command line, checked by reading back what was written."""

import json
import tempfile
from functools import partial
from pathlib import Path

import geopandas
import numpy as np
import pandas as pd
import pytest
import rasterio

import geoauto
from tests.remedies.following import (
    LAYER,
    MAP,
    assert_mended,
    by_hand,
    cases,
    conditional,
    fit,
    provoke,
    small_map,
    with_memory,
    with_setting,
)
from tests.support.builders import around, write_tif

FILES = ["z.tif", "a.tif"]
PREDICT = ["predict", "m/model.json", *FILES]
DRAW = [
    "simulate",
    "~ a",
    "a.tif",
    "--out",
    "o",
    "--centering",
    "symmetric",
    "--param",
    "Intercept=0",
    "--param",
    "eta=0",
]


@pytest.fixture(scope="module")
def saved(tmp_path_factory):
    path = tmp_path_factory.mktemp("saved") / "model.json"
    fit().save(path)
    return path.read_text()


@pytest.fixture(autouse=True)
def folder(tmp_path, monkeypatch, saved):
    monkeypatch.chdir(tmp_path)
    for name in "za":
        write_tif(f"{name}.tif", MAP[name])
    Path("m/conditional.tif").mkdir(parents=True)
    Path("m/model.json").write_text(saved)
    Path("short.json").write_text(saved[:200])
    Path("edited.json").write_text(saved.replace("symmetric", "centered"))
    Path("other.json").write_text(json.dumps({"type": "FeatureCollection"}))


def band(path="o/conditional.tif"):
    with rasterio.open(path) as file:
        return file.read(1)


def written(folder="o", fitted=None, **options):
    (fitted or loaded()).maps(None if fitted else FILES).write(folder, **options)
    return band(f"{folder}/conditional.tif")


def loaded(path="m/model.json"):
    return geoauto.load(path)


def saved_again(**options):
    fit(**options).save("again.json")
    return loaded("again.json")


def burnt(resolution):
    return written(fitted=fit(data=LAYER, neighbors="rook"), resolution=resolution)


def over_an_input():
    Path("in").mkdir()
    write_tif("in/conditional.tif", MAP.a)
    loaded().maps({"z": "z.tif", "a": "in/conditional.tif"}).write("in", overwrite=True)


def written_twice(**options):
    write_tif(Path("conditional.tif"), MAP.a)
    return written(".", **options)


def links(data, **options):
    graph = geoauto.neighbors(data, "rook", inputs=geoauto.Inputs(**options))
    graph.to_gal("links.gal")
    return [int(line.split()[1]) for line in Path("links.gal").read_text().splitlines()[1::2]]


IDS = LAYER.assign(name=[f"site {number}" for number in range(168)], code=range(168))
small_files = partial(with_setting, "_runtime.limits.MODEL_FILE_BYTES", 30_000)


def tabled(data):
    return with_memory(4e5, loaded().maps(data.chunk(24)).to_frame)().conditional


def degrees():
    return around(MAP.z * 0 + 1)


@cases(
    ("Cannot read .* Give the model.json that fit wrote", lambda: loaded("absent.json"), [loaded], by_hand),
    ("no format number. Give the model.json", lambda: loaded("other.json"), [loaded], by_hand),
    ("load needs the path of a model.json", lambda: loaded(3), [loaded], by_hand),
    ("cut short.*Restore it from a copy, or fit", lambda: loaded("short.json"), [loaded, saved_again], by_hand),
    ("checksum.*Restore it from a copy, or fit", lambda: loaded("edited.json"), [loaded], by_hand),
    (
        "Use fewer replicates",
        small_files(lambda: saved_again(uncertainty=geoauto.Bootstrap(600))),
        [small_files(lambda: saved_again(uncertainty=geoauto.Bootstrap(20)))],
        by_hand,
    ),
    ("Pass the data to apply the model to", lambda: loaded().predict(), [lambda: loaded().predict(MAP)], conditional),
    (r"Its map needs the fitted data.*Use maps\(data\)", lambda: loaded().write("o"), [written], conditional),
    (
        r"Its graph needs the fitted data.*Use geoauto.neighbors\(data\)",
        lambda: loaded().neighborhood,
        [lambda: geoauto.neighbors(FILES).degrees],
        degrees,
    ),
    ("Upgrade geoauto", with_setting("_record.model_file.FORMAT", 1, loaded), [loaded], by_hand),
    ("Write it as a GeoTIFF, or crop the data", lambda: tabled(small_map(96, 96)), [lambda: tabled(MAP)], conditional),
    ("is not a writable folder. Choose another", lambda: written("z.tif/o"), [written], conditional),
    ("is a folder, and a result needs that name. Choose another", lambda: written("m"), [written], conditional),
    ("is an input of this run.*Choose another folder", over_an_input, [written], conditional),
    (
        "Pass --overwrite .* or choose another",
        written_twice,
        [lambda: written_twice(overwrite=True), written],
        conditional,
    ),
    ("these data are neither. Leave it out", lambda: written(resolution=30), [written], conditional),
    ("Give a coarser resolution, in metres", with_memory(1e9, lambda: burnt(0.01)), [lambda: burnt(30)], conditional),
    (
        "Name an id column with unit",
        lambda: links(IDS.set_axis([0] * 168)),
        [lambda: links(IDS.set_axis([0] * 168), unit="code")],
        degrees,
    ),
    ("Choose another unit column", lambda: links(IDS, unit="name"), [lambda: links(IDS, unit="code")], degrees),
    (
        "xy must name two columns",
        lambda: geoauto.Inputs(xy="x"),
        [lambda: fit(data=MAP.to_dataframe().reset_index(), xy=("x", "y"), neighbors="rook")],
        by_hand,
    ),
    (
        "nodata must map variables to a code",
        lambda: fit(nodata=-9999),
        [lambda: fit(data=MAP.assign(a=MAP.a.where(MAP.c > 0, -9999)), nodata={"a": [-9999]})],
        lambda: by_hand(data=MAP.where(MAP.c > 0), keep=MAP.c > 0),
    ),
    (
        "join must name the two keys",
        lambda: geoauto.Inputs(join=("code", "key", "name")),
        [
            lambda: fit(
                data=[IDS.drop(columns="a"), pd.DataFrame({"key": IDS.code, "a": IDS.a})[::-1]],
                join="code=key",
                neighbors="rook",
            )
        ],
        by_hand,
    ),
)
def test_a_remedy_for_a_file(words, wrong, remedy, expected):
    assert_mended(words, wrong, remedy, expected)


@pytest.mark.parametrize(
    ("words", "data", "wrong"), [("GeoTIFF holds at most", MAP, 65_536), ("GeoPackage holds under", LAYER, 2000)]
)
def test_fewer_draws_can_be_written(words, data, wrong):
    corner = data.isel(y=slice(2), x=slice(2)) if data is MAP else data[:4]
    draws = partial(geoauto.simulate_maps, "~ 1", corner, {"Intercept": 0}, dependence="none", seed=1)
    provoke(f"{words}.*Ask for fewer draws", lambda: draws(draws=wrong).write("o"))
    draws(draws=3).write("o")
    first = band("o/draws.tif") if data is MAP else geopandas.read_file("o/draws.gpkg").filter(like="draw").iloc[:, 0]
    expected = geoauto.simulate("~ 1", corner, {"Intercept": 0}, dependence="none", seed=1, draws=3)[0]
    np.testing.assert_array_equal(first, expected)


def drawn():
    return band("o/draws.tif")


@pytest.mark.parametrize(
    ("words", "wrong", "right", "result", "expected"),
    [
        ("Name a folder for the results with --out", PREDICT, [*PREDICT, "--out", "o"], band, conditional),
        (
            "--steps applies only to --kind forecast",
            [*PREDICT, "--out", "o", "--steps", 2],
            [*PREDICT, "--out", "o"],
            band,
            conditional,
        ),
        (
            "Use --kind conditional",
            [*PREDICT, "--out", "o", "--threshold", 0.5, "--kind", "residual"],
            [*PREDICT, "--out", "o", "--threshold", 0.5, "--kind", "conditional"],
            lambda: band("o/classes.tif"),
            lambda: conditional() >= 0.5,
        ),
        ("--param takes NAME=VALUE", [*DRAW, "--param", "a"], [*DRAW, "--param", "a=1e5"], drawn, lambda: MAP.a > 0),
        (
            "give a formula instead",
            ["simulate", "m/model.json", "a.tif", "--out", "o", "--param", "a=1e5"],
            [*DRAW, "--param", "a=1e5"],
            drawn,
            lambda: MAP.a > 0,
        ),
    ],
)
def test_a_remedy_at_the_command_line(words, wrong, right, result, expected, cli):
    status, _, message = cli(*wrong)
    assert (status, words in message) == (2, True), message
    assert cli(*right)[0] == 0
    np.testing.assert_allclose(result(), expected(), atol=1e-4)


@pytest.mark.parametrize(
    ("words", "wrong", "right", "slope"),
    [
        (
            "Use symmetric or centered",
            "--scale plus-minus --centering traditional",
            "--scale plus-minus --centering symmetric",
            0.5,
        ),
        (
            "--block applies only to --method gpl",
            "--block 1",
            "--block 1 --method gpl --replicates 10 --centering symmetric",
            1,
        ),
    ],
)
def test_a_remedy_for_the_flags_of_fit(words, wrong, right, slope, cli):
    assert words in cli("fit", "z ~ a", *FILES, *wrong.split())[2]
    rows = [line.split() for line in cli("fit", "z ~ a", *FILES, *right.split())[1].splitlines()]
    printed = next(float(row[1]) for row in rows if row[:1] == ["a"])
    assert printed == pytest.approx(slope * by_hand()[1], abs=1e-3)


def test_maps_that_cannot_be_kept_go_to_another_temporary_folder(monkeypatch):
    monkeypatch.setattr("geoauto._sites.tile_store._IN_MEMORY", 0)
    marginal = partial(loaded().maps, MAP.chunk(12), "marginal", draws=32, seed=1)
    Path("scratch").mkdir()
    monkeypatch.setattr(tempfile, "tempdir", "z.tif")
    provoke("name another folder in the environment variable TMPDIR", marginal)
    monkeypatch.setattr(tempfile, "tempdir", None)
    monkeypatch.setenv("TMPDIR", "scratch")
    spilt = marginal()
    assert list(Path("scratch").rglob("*.npy"))
    monkeypatch.setattr("geoauto._sites.tile_store._IN_MEMORY", 1e9)
    np.testing.assert_array_equal(spilt["marginal"], marginal()["marginal"])


def test_fewer_draws_after_the_memory_ran_out(cli, monkeypatch):
    simulate = geoauto.simulate_maps

    def within_memory(*given, draws, **options):
        if draws > 1:
            raise MemoryError
        return simulate(*given, draws=draws, **options)

    monkeypatch.setattr(geoauto, "simulate_maps", within_memory)
    assert (
        "ran out of memory. Use a smaller area, coarser cells or fewer draws"
        in cli(*DRAW, "--param", "a=1e5", "--draws", 9)[2]
    )
    assert cli(*DRAW, "--param", "a=1e5", "--draws", 1)[0] == 0
    np.testing.assert_array_equal(drawn(), MAP.a > 0)
