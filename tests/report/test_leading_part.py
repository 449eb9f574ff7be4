"""What a report opens with: its maps, their colours, and terms in plain words."""

import re
from dataclasses import replace
from html import unescape
from xml.etree import ElementTree

import numpy as np
import pytest

import geoauto
from geoauto._maps import habitat
from geoauto._report import fit_maps, terms
from geoauto._write.styles import Style
from tests.support.builders import GAIN, LAGGED, growth, history, landscape


def first_map(fit):
    shown = next(iter(fit_maps.for_report(fit._content).values()))
    return shown.panel.values.squeeze(), shown.caption


def test_the_first_map_is_the_marginal_one():
    fit = geoauto.fit("z ~ a + b", landscape(), seed=1)
    values, caption = first_map(fit)
    assert "marginal" in caption
    assert np.sqrt(np.mean((values - fit.predict(kind="marginal").values) ** 2)) < 0.01


@pytest.mark.parametrize("case", ["large", "tiled", "tiled with gaps", "lagged", "lagged and tiled"])
def test_where_that_would_be_slow_it_is_the_baselines(case, monkeypatch):
    data, options = (history(), LAGGED) if "lagged" in case else (landscape(), {})
    if "gaps" in case:
        data, options = data.assign(z=data.z.where(data.b > 1.1)), {"missing": "integrate"}
    if case == "large":
        monkeypatch.setattr(habitat, "_BUDGET", 100_000)
    fit = geoauto.fit("z ~ a", data.chunk(x=16, y=16) if "tiled" in case else data, seed=1, **options)
    values, caption = first_map(fit)
    assert "baseline" in caption
    np.testing.assert_allclose(values, fit.baseline.predict(), atol=1e-6)
    np.testing.assert_array_equal(fit_maps.for_report(fit._content)["observed"].panel.values.squeeze(), data.z)


def test_chains_that_keep_their_start_give_no_picture():
    fit = geoauto.fit("z ~ 1", landscape(), centering="symmetric", seed=1)
    frozen = replace(fit._record, theta=np.array([0.0, 4.0]))
    assert habitat.rough_marginal(frozen, fit._content.study.piece().model) is None


@pytest.mark.parametrize("transition", ["gain", "loss"])
def test_one_way_change_shows_what_changed_and_its_chance(transition):
    grown = growth()
    data = grown if transition == "gain" else grown.assign(z=1 - grown.z)
    fit = geoauto.fit("z ~ a", data, **GAIN | {"transition": transition})
    panels = {name: shown.panel.values[-1] for name, shown in fit_maps.for_report(fit._content).items()}
    before, after = grown.z.values[-2:]
    np.testing.assert_array_equal(panels["observed"], np.where(before, 2, after))
    np.testing.assert_allclose(panels["habitat"], np.abs((transition == "loss") - fit.baseline.predict()[-1]))


def test_exact_names_come_only_in_the_last_part(tmp_path):
    data = history()
    data["soil"] = (data.a > 0) + 1.0 * (data.a > 1)
    geoauto.fit("z ~ bs(rain, df=4) + C(soil)", data, seed=1, **LAGGED).report(tmp_path / "report.html")
    page = unescape(re.sub(r"base64,[^\"]*", "", (tmp_path / "report.html").read_text("utf-8")))
    leading, technical = page.split("Technical details")
    assert "<h1>Where z occurs, in relation to rain, soil and the past</h1>" in leading
    assert all(words in leading for words in ("same site 2 steps before", "soil 2", "from 0"))
    for name in ("lag1_self", "C(soil)[T.2]", "bs(rain, df=4)[1]", ">eta<"):
        assert (name in leading, name in technical) == (False, True)


def test_terms_in_words():
    formula = "I(z > 0) ~ log(b) + a:b + I(a**2) + I(a > 1)"
    fit = geoauto.fit(formula, landscape(), dependence="direction", seed=1)
    expected = {"intercept", "log of b", "b \u00d7 a", "a squared", "a is above 1"}
    assert set(terms.labels(fit._record).values()) == expected | {
        "neighbours east and west",
        "neighbours north and south",
    }
    assert terms.title(fit._record) == "Where z is above 0, in relation to b and a"


def test_a_rare_outcome_gets_more_of_the_colours(tmp_path):
    assert Style.suiting("magnitude", np.linspace(0, 1, 9)).stops(3).tolist() == [0, 0.5, 1]
    data = landscape()
    maps = geoauto.fit("I(z * (a > 1.5) > 0) ~ a", data, dependence="none").maps()
    maps.write(tmp_path)
    stops = [float(item.get("value")) for item in ElementTree.parse(tmp_path / "conditional.qml").iter("item")]
    mean, largest = float(maps["conditional"].mean()), float(maps["conditional"].max())
    assert (stops[0], stops == sorted(stops), stops[-1] >= largest) == (0, True, True)
    assert mean / stops[-1] < 1 / 8  # an even scale would leave it in the first colour
    assert mean > stops[1]


@pytest.mark.parametrize("transition", ["gain", "loss"])
def test_under_one_way_change_an_earlier_neighbour_has_both_its_effects(transition):
    fit = geoauto.fit(
        "z ~ a" if transition == "gain" else "I(1 - z) ~ a", growth(), **GAIN | {"transition": transition}
    )
    # The data were made with 0.7 for each neighbour that changed earlier, and nothing within a step.
    found = re.search(r"changed earlier by ([\d.]+) \(95% interval ([\d.]+) to ([\d.]+)\)", fit._repr_html_())
    ratio, low, high = map(float, found.groups())
    assert ratio == pytest.approx(np.exp(fit.params.eta + fit.params.lag1_neighbors), abs=0.006)
    assert 1 < low < np.exp(0.7) < high
    assert terms.labels(fit._record)["lag1_neighbors"] == "neighbours 1 step before (extra)"
