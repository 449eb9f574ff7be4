"""The log-likelihood by path sampling from independence (Gelman and Meng 1998)."""

from dataclasses import replace
from functools import partial

import numpy as np

from geoauto._model.joint import Joint
from geoauto._sampling import streams
from geoauto._sampling.batch import Batch
from geoauto._sampling.field import Field
from geoauto._solvers.ensemble import Ensemble
from geoauto._solvers.estimate import Run

_NODES = 20
_WANTED_ERROR = 0.06
_SITE_BUDGET = 30_000  # sites times extra groups of chains; a large map makes do with a larger error


def log_likelihood(joint: Joint, theta: np.ndarray, run: Run) -> tuple[float, float]:
    """The log probability of what was observed, and its Monte Carlo error."""
    model = joint.model
    value, variance = _log_constant(joint.field(theta), streams.derive(run.seed, "path"), run)
    value = joint.observed_energy(theta) - value
    if not model.observed.all():
        hidden = _log_constant(
            Joint.of(model, ~model.observed).field(theta), streams.derive(run.seed, "hidden path"), run
        )
        value, variance = value + hidden[0], variance + hidden[1]
    return value, float(np.sqrt(variance))


def _log_constant(field: Field, seed: int, run: Run) -> tuple[float, float]:
    """Write Q = a'y + t sum J (y_i - 1/2)(y_j - 1/2) - sum J / 4 and raise t from 0 to 1.

    Keeping `a` fixed keeps the same value in the majority all the way, so the path meets no abrupt transition.
    """
    halves = np.bincount(field.graph.source, field.coupling, field.size) / 2
    start = np.logaddexp(0, field.h + halves).sum()
    if not field.coupling.any():
        return float(start), 0.0
    integral = partial(_integral, field, halves, seed)
    slopes = integral(0)
    more = min(int(slopes.var(ddof=1) / len(slopes) / _WANTED_ERROR**2), _SITE_BUDGET // field.size, 15)
    slopes = np.concatenate([slopes, *run.runner.map(integral, range(1, 1 + more), "Log-likelihood")])
    return float(start + slopes.mean()), float(slopes.var(ddof=1) / len(slopes))


def _integral(field: Field, halves: np.ndarray, seed: int, group: int) -> np.ndarray:
    """Each chain's estimate of the integral."""
    graph, sites = field.graph, np.arange(field.size, dtype=np.uint32)
    once = graph.source < graph.indices
    terms = [np.concatenate(parts) for parts in ((graph.source[once], sites), (graph.indices[once], sites))]
    weights = np.concatenate([field.coupling[once], -halves])

    def slope(batch: Batch) -> np.ndarray:
        return batch.sums(terms[0], terms[1], weights)

    nodes, widths = np.polynomial.legendre.leggauss(_NODES)
    ensemble, total = Ensemble(replace(field, eta=0 * field.eta), seed, group), 0.0
    for share, width in zip((nodes + 1) / 2, widths / 2, strict=True):
        ensemble.follow(replace(field, h=field.h + (1 - share) * halves, eta=share * field.eta))
        ensemble.advance(8)
        total += width * ensemble.trace(slope, 4 + int(width * (400 if field.size < 10_000 else 200))).mean(axis=0)
    return np.asarray(total)
