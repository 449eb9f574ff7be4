"""Nothing that a figure says is cut off at its edge."""

import pytest

import geoauto
from geoauto._report import figures
from tests.support.builders import landscape
from tests.support.paths import SIDS


@pytest.fixture
def cut_off(monkeypatch):
    """For each figure that is rendered, its titles, and how many inches of it lie outside."""
    found = []

    def measure(figure):
        figure.draw_without_rendering()
        drawn, page = figure.get_tightbbox(), figure.bbox_inches
        titles = [axes.get_title("left") for axes in figure.axes]
        found.append((titles, max(*(page.min - drawn.min), *(drawn.max - page.max))))
        return b"blank"

    monkeypatch.setattr(figures, "to_png", measure)
    return found


def assert_whole(cut_off):
    assert cut_off
    assert [(titles, inches) for titles, inches in cut_off if inches > 0.01] == []


@pytest.mark.parametrize("shape", [(6, 60), (14, 40), (24, 24), (40, 12)], ids=str)
def test_a_fit_and_its_scenario_on_maps_of_any_shape(shape, cut_off, tmp_path):
    fit = geoauto.fit("z ~ a", landscape(*shape), seed=1)
    fit.write(tmp_path / "fit")
    fit.scenario(shift={"a": 1}, kind="conditional").write(tmp_path / "scenario")
    assert_whole(cut_off)


def test_rates_on_a_wide_state(cut_off, tmp_path):
    geoauto.fit_rates("SID74 ~ NWR74", SIDS, population="BIR74").write(tmp_path)
    assert_whole(cut_off)
