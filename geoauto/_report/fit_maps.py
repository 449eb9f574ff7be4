"""The maps in a fit's report, and what to say under each."""

from typing import NamedTuple

import numpy as np

from geoauto._maps import habitat
from geoauto._maps.direct import direct_maps
from geoauto._report.content import Content, thinned
from geoauto._report.map_figure import Panel, can_draw
from geoauto._runtime.runner import Place
from geoauto._write.styles import Style

_CHANGES = Style(("#d9dde1", "#d55e00", "#1b3a57"), 0, 2, ("no change", "changed", "not at risk"))


class Shown(NamedTuple):
    panel: Panel
    caption: str


def observed_and_fitted(content: Content) -> dict[str, Shown]:
    """Under one-way change, what changed and the chance of that. Empty if there is nothing to draw."""
    if content.study is None or not can_draw(content.study.sites):
        return {}
    spec, sites, (fitted, observed, *_) = content.record.spec, content.study.sites, _layers(content)
    if spec.start is None:
        seen = Shown(Panel(sites, observed, "Observed", Style.of("binary", 1)), "What the model was fitted to.")
    else:
        changes = np.where(np.isnan(observed), np.nan, np.where(np.isnan(fitted), 2, observed != spec.start))
        seen = Shown(Panel(sites, changes, "What changed", _CHANGES), "Since the slice before.")
    if spec.links_within_slices:
        caption = "The conditional map. It sees the neighbours' observed values, so it echoes them and flatters."
        return {"observed": seen, "fitted": Shown(_chances(content, fitted, "Given the neighbours"), caption)}
    caption = (
        f"From {_inputs(content)}.{'' if spec.start is None else ' Blank sites were not at risk, or have no data.'}"
    )
    return {"observed": seen, "fitted": Shown(_chances(content, fitted, _title(content)), caption)}


def for_report(content: Content) -> dict[str, Shown]:
    """First the map that does not see the neighbours, which is the one to read."""
    shown = observed_and_fitted(content)
    if shown and content.record.spec.links_within_slices and (first := _without_neighbours(content)):
        shown["habitat"] = first
    return {name: shown[name] for name in ("habitat", "fitted", "observed") if name in shown}


def _without_neighbours(content: Content) -> Shown | None:
    record, study = content.record, content.study
    assert study is not None
    if not study.tiled and not record.spec.lags:
        marginal = habitat.rough_marginal(record, study.piece().model)
        if marginal is not None:
            values = thinned(study.sites, study.piece().spread(marginal))
            caption = "The marginal or habitat map: what the model expects without seeing any neighbour."
            return Shown(_chances(content, values, _title(content)), caption)
    if record.baseline is None:
        return None
    if study.tiled:
        values = _layers(content, at_least=3)[2]
    else:
        piece = study.piece()
        values = thinned(study.sites, piece.spread(habitat.of_baseline(piece.model, record.baseline.theta)))
    caption = f"From {_inputs(content)} alone, by the baseline model"
    if record.degenerate:
        caption += ", since maps drawn from the fit do not resemble the observed one."
    elif record.spec.lags or not record.converged:
        caption += "."
    else:
        caption += ". The fit's own takes longer: geoauto predict --kind marginal."
    title = _title(content) if record.spec.lags else f"{_title(content)} (baseline)"
    return Shown(_chances(content, values, title), caption)


def _layers(content: Content, at_least: int = 2) -> np.ndarray:
    """The fitted map, the response, and of a tiled raster the baseline's map."""
    assert content.study is not None and content.maps is not None
    tiles = content.maps[0].tiles
    if not content.study.tiled or (len(content.pictured) >= at_least and not (tiles and tiles.stored)):
        return content.pictured
    (direct,) = direct_maps(content.record, content.study, "conditional", None, Place(), for_report=True)
    assert direct.tiles is not None
    return np.concatenate([content.pictured[:1], direct.tiles.preview[1:]])


def _chances(content: Content, ones: np.ndarray, title: str) -> Panel:
    assert content.study is not None
    start = content.record.spec.start
    values, legend = (1 - ones if start else ones), "probability" if start is None else "probability of change"
    return Panel(content.study.sites, values, title, Style.suiting("magnitude", values), legend)


def _title(content: Content) -> str:
    spec = content.record.spec
    if spec.start is not None:
        return "Chance of change"
    return "Expected from the past" if spec.lags else "Where it is likely"


def _inputs(content: Content) -> str:
    record = content.record
    if not record.spec.lags:
        return "the covariates"
    return "the covariates and the earlier slices" if record.design.formula.factors else "the earlier slices"
