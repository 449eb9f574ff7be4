"""Yes/no maps: of one probability map, and of what a scenario gains and loses."""

from functools import partial

import numpy as np
import pandas as pd

from geoauto._maps import aligned
from geoauto._maps.parts import Effort, Outcome, Part, Parts
from geoauto._maps.predictor import Prediction, Predictor
from geoauto._maps.settings import Sampling
from geoauto._maps.threshold import GIVE_A_NUMBER, Cut, find_cut
from geoauto._options.choices import ScenarioKind, Threshold
from geoauto._runtime.errors import GeoautoError, listing
from geoauto._study.assembly import Piece
from geoauto._study.study import Study
from geoauto._write.map import Map

_FATES = ("stable_no", "loss", "gain", "stable_yes")  # by the value in the map


def run_classification(
    predictor: Predictor, study: Study, threshold: Threshold, kind: ScenarioKind, interval: float | None,
    sampling: Sampling,
) -> tuple[Prediction, Cut]:  # fmt: skip
    """The threshold is found on the very map that it cuts."""
    require_response(threshold, study)
    (first, *companions), attributes = predictor.maps(study, kind, interval, sampling)
    probability, response = aligned.stored(first), None
    if study.selection.outcomes:
        parts = Parts([study], None if probability.tiles is None else 1, sampling)
        (response,) = parts.run(partial(_response_of_part, kind), "Reading the response").maps({}, "")
    cut = find_cut(threshold, probability, response)
    classes = aligned.combined("classes", "binary", partial(_yes, cut.threshold), probability)
    return Prediction([classes, probability, *companions], {"kind": kind, **attributes, **cut.attributes}), cut


def require_response(threshold: Threshold, study: Study) -> None:
    response = study.design.formula.response
    if isinstance(threshold, str) and not study.selection.outcomes:
        assert response is not None
        raise GeoautoError(
            f"The threshold {threshold} comes from the observed response, and these data have no "
            f"{listing(response.sources)}. {GIVE_A_NUMBER}"
        )


def scored_response(kind: ScenarioKind, piece: Piece) -> np.ndarray:
    """By Sites row; blank where it is unknown, or where the map was given it and would be right for nothing."""
    model = piece.model
    scored = model.explained if kind == "independent" else model.observed & ~model.held
    return piece.spread(np.where(scored, model.y, np.nan))


def gain_and_loss(before: Map, after: Map, areas: Map, threshold: float) -> tuple[Map, pd.DataFrame]:
    """The fate of each site, and the sites and km2 of each fate. Sites with a blank area are not counted."""
    fates = aligned.combined("gain_loss", "fates", partial(_fate, threshold), before, after)
    totals = np.zeros((2, len(_FATES)))
    for fate, area in aligned.scan(fates, areas):
        counted = np.isfinite(fate) & np.isfinite(area)
        codes = fate[counted].astype(int)
        totals += [np.bincount(codes, None, len(_FATES)), np.bincount(codes, area[counted], len(_FATES))]
    return fates, pd.DataFrame(totals.T, pd.Index(_FATES, name="outcome"), ["sites", "km2"])


def fate_codes(before: np.ndarray, after: np.ndarray) -> np.ndarray:
    """From two yes/no maps, each site's place among the fates."""
    return before + 2 * after


def _response_of_part(kind: ScenarioKind, part: Part) -> Outcome:
    return Outcome({"response": scored_response(kind, part.pieces[0])}, Effort())


def _yes(threshold: float, probability: np.ndarray) -> np.ndarray:
    return np.where(np.isnan(probability), np.nan, probability >= threshold)


def _fate(threshold: float, before: np.ndarray, after: np.ndarray) -> np.ndarray:
    return fate_codes(_yes(threshold, before), _yes(threshold, after))
