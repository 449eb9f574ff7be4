"""The report, the figures and the notebook display."""

import json
import os
import re
import shlex
import shutil
import subprocess
from html import unescape
from pathlib import Path

import geopandas
import pandas as pd
import pytest

import geoauto
from tests.support.assertions import assert_same_fit
from tests.support.builders import landscape
from tests.support.environment import unavailable
from tests.support.paths import SIDS


def test_hostile_names_stay_text(tmp_path):
    counties = geopandas.read_file(SIDS).rename(columns={"NWR74": "<script>", "BIR74": "=1+1", "AREA": "$\\frac$"})
    fit = geoauto.fit("I(SIDR74 > 2) ~ `<script>` + `=1+1` + `$\\frac$`", counties, seed=1)
    fit.write(tmp_path)
    for html in ((tmp_path / "report.html").read_text("utf-8"), fit._repr_html_()):
        assert "<script" not in html
        assert "&lt;script&gt;" in html
    assert pd.read_csv(tmp_path / "coefficients.csv").term.tolist()[1:3] == ["<script>", "'=1+1"]


@pytest.mark.parametrize(
    ("options", "title"),
    [
        ({"method": "lasso"}, "Lasso path"),
        ({"uncertainty": geoauto.Bootstrap(20)}, "Bootstrap"),
        ({"method": "mcml"}, "Progress"),
    ],
)
def test_each_method_has_its_figure(options, title):
    figure = geoauto.fit("z ~ a + b", landscape(14, 14), seed=1, **options).plot("method")
    assert title in figure.get_suptitle() + figure.axes[0].get_title("left")
    assert figure._repr_png_().startswith(b"\x89PNG")


def test_the_map_figure_shows_the_fitted_values():
    fit = geoauto.fit("z ~ a", landscape())
    observed, fitted = (axes.images[0].get_array() for axes in fit.plot().axes)
    assert (observed == landscape().z.values).all()
    assert (fitted == fit.predict().values).all()
    with pytest.raises(geoauto.GeoautoError, match="no method figure"):
        fit.plot("method")


def test_the_reports_command_repeats_the_fit(tmp_path, cli, monkeypatch):
    monkeypatch.chdir(tmp_path)
    landscape().drop_vars("spatial_ref").to_dataframe().to_csv("my cells.csv")
    errors = geoauto.Bootstrap(12, geoauto.Gibbs(burn_in=0, spacing=20))
    options = {
        "neighbors": "queen",
        "dependence": "direction",
        "directions": ["ew", "nwse"],
        "centering": "symmetric",
        "edges": "condition",
    }
    fit = geoauto.fit(
        "z ~ I(a > 0)",
        "my cells.csv",
        xy=("x", "y"),
        method=geoauto.GPL(9),
        uncertainty=errors,
        nodata={"a": 9},
        **options,
    )
    fit.report("report.html")
    command = re.search(r"<pre><code>(.*)</code>", (tmp_path / "report.html").read_text("utf-8"))[1]
    assert cli(*shlex.split(unescape(command))[1:])[0] == 0
    assert_same_fit(geoauto.load("results"), fit)


def test_in_a_browser_it_fits_a_phone_and_needs_no_network(tmp_path):
    browser = shutil.which("chromium") or shutil.which("chromium-browser") or unavailable("needs chromium on the PATH")
    fit = geoauto.fit("I(SIDR74 > 2) ~ NWR74", SIDS, uncertainty=geoauto.Bootstrap(50), seed=1)
    fit.check(draws=39, folds=2).write(tmp_path)
    assert not re.search(
        r"https?:|<link|<script|url\(", re.sub(r"base64,[^\"]*", "", (tmp_path / "checks.html").read_text("utf-8"))
    )
    (tmp_path / "phone.html").write_text(
        """<iframe src="checks.html" width="375" onload="const page = this.contentDocument;
        document.title = JSON.stringify([page.documentElement.scrollWidth,
            [...page.images].map(i => i.naturalWidth)])"></iframe>"""
    )
    flags = "--headless --disable-gpu --disable-quic --no-first-run"
    flags += " --disable-background-networking --disable-component-update"
    flags += " --disable-sync --allow-file-access-from-files --dump-dom" + " --no-sandbox" * (
        hasattr(os, "geteuid") and os.geteuid() == 0
    )
    command = [browser, *flags.split(), f"--user-data-dir={tmp_path / 'profile'}", (tmp_path / "phone.html").as_uri()]
    page = subprocess.run(command, capture_output=True, text=True, timeout=120).stdout
    width, images = json.loads(re.search(r"<title>(.*)</title>", page)[1])
    assert width <= 375
    assert len(images) == 11
    assert min(images) > 500


def test_the_report_and_compare_show_coefficients_side_by_side(forest, tmp_path, cli):
    forest.report(tmp_path / "report.html")
    assert f"<td>{forest.baseline.params['elevation']:.4g} (" in (tmp_path / "report.html").read_text("utf-8")
    counties = geoauto.fit("I(SIDR74 > 2) ~ NWR74", SIDS)
    table = geoauto.compare({"forest": forest, "plain": forest.baseline, "counties": counties}, "coefficients")
    assert list(table.index) == ["Intercept", "elevation", "NWR74", "eta"]
    assert table["plain"].std_error.dropna().to_dict() == forest.baseline.bse.to_dict()
    assert list(geoauto.compare([forest, forest.baseline]).index) == [0, 1]
    paths = tmp_path / "forest.json", tmp_path / "counties.json"
    forest.save(paths[0]), counties.save(paths[1])
    assert "table of coefficients" in cli("compare", *paths)[2]
    assert f"{counties.params['NWR74']:.4g}" in cli("compare", *paths, "--table", "coefficients")[1]


@pytest.mark.parametrize(
    ("column", "term", "portable"),
    [("wc2.1 bio", "`wc2.1 bio`", True), ("a", 'I(word != "low")', True), ("US$", "`US$`", False)],
)
def test_the_reports_command_suits_windows_shells_too(column, term, portable, tmp_path, cli, monkeypatch):
    monkeypatch.chdir(tmp_path)
    table = landscape().drop_vars("spatial_ref").to_dataframe().rename(columns={"a": column})
    table.assign(word=["low", "high", "mid"] * 240).to_csv("cells (1).csv")
    fit = geoauto.fit(f"I(z > 0) ~ {term}", "cells (1).csv", xy=("x", "y"), nodata={column: [-9, "n.d."]}, seed=1)
    fit.report("report.html")
    lines = [
        unescape(line) for line in re.findall(r"<code>(geoauto fit.*)</code>", Path("report.html").read_text("utf-8"))
    ]
    assert len(lines) == (1 if portable else 2)
    if portable:  # cmd knows only double quotes, and the other shells act on these signs inside them
        assert re.fullmatch(r'([\w./=: -]|"[^"$`\\]*")+', lines[0])
    assert cli(*shlex.split(lines[0])[1:])[0] == 0
    assert_same_fit(geoauto.load("results"), fit)
