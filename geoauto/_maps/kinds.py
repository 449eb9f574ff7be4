"""Each kind of probability for one part of a map."""

from typing import Literal

import numpy as np

from geoauto._maps import probabilities
from geoauto._maps.parts import Effort, Outcome, Part
from geoauto._maps.probabilities import Averaged, Computed, Probabilities
from geoauto._maps.settings import Sampling
from geoauto._maps.smoothing import Smoothed
from geoauto._options.choices import MapKind
from geoauto._record.record import Record
from geoauto._study.assembly import Piece

Kind = Literal[MapKind, "forecast"]


def probabilities_of(kind: Kind, piece: Piece, theta: np.ndarray, sampling: Sampling) -> Probabilities:
    """From a formula where one exists, else from draws."""
    model, nowhere = piece.model, np.zeros(piece.model.size, bool)
    if kind == "independent":
        return Computed(model, theta, nowhere, independent=True)
    held = model.held if kind == "marginal" else model.observed
    fixed = held if kind in ("marginal", "forecast") else nowhere
    # A held site's links count only if its own probability is wanted.
    unknown = ~held[model.graph.indices] & ~fixed[model.graph.source]
    if not unknown.any() and (sampling.automatic or held.all()):
        return Computed(model, theta, fixed)
    if kind not in ("marginal", "forecast") and (unknown & model.graph.lagged).any():
        return Smoothed(piece, theta, sampling)
    return Averaged(model, theta, fixed, held, sampling)


def blank_in(kind: Kind, piece: Piece) -> np.ndarray:
    """The sites at which a map says nothing."""
    model = piece.model
    if kind == "marginal" or (kind == "independent" and not model.stepwise):
        return np.zeros(model.size, bool)
    return model.held | ~model.observed if kind == "residual" else model.held


def maps_of_part(record: Record, kind: Kind, interval: float | None, part: Part) -> Outcome:
    """The map, its Monte Carlo error, and any bounds."""
    (piece,) = part.pieces
    source = probabilities_of(kind, piece, record.theta, part.sampling)
    mean, error = source.estimate
    values = {kind: piece.model.y - mean if kind == "residual" else mean, f"{kind}_mcse": error}
    if interval is not None:
        gradients = source.gradients(probabilities.DRAWS_FOR_SITES)
        values[f"{kind}_lower"], values[f"{kind}_upper"] = probabilities.bounds(
            mean, gradients, record.spread, interval
        )
    blank = blank_in(kind, piece)
    maps = {name: piece.spread(np.where(blank, np.nan, value)) for name, value in values.items()}
    return Outcome(maps, Effort.of(source.plan, maps[f"{kind}_mcse"][part.counted]))
