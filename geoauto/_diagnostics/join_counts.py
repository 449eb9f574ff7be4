"""Observed join counts by distance, against maps drawn from the fit."""

from functools import partial

import numpy as np
import pandas as pd

from geoauto._graph import proximity
from geoauto._graph.graph import Graph
from geoauto._maps.drawn import Simulator
from geoauto._model.model import Model
from geoauto._sampling.batch import Batch

_MOST_STEPS, _MOST_PAIRS = 5, 5_000_000

# The two sites of each pair at one distance.
_Ring = tuple[np.ndarray, np.ndarray]


def join_counts(model: Model, graph: Graph, simulator: Simulator, draws: int) -> tuple[pd.DataFrame, float]:
    """Pairs of ones at each number of steps along `graph`, and a Monte Carlo p-value for all of them together.

    Joins rise and fall with prevalence, which would hide any misfit in pattern. So row 0 counts the ones, and
    the simulated joins are regressed to the observed number of ones.
    """
    rings = _rings(model, graph)
    count = partial(_counts, rings)
    counts = np.vstack([count(Batch.of_map(model.y)), *simulator.measure(draws, count)])
    _regress_to_observed_ones(counts)
    observed, simulated = counts[0], counts[1:]
    lower, upper = np.quantile(simulated, [0.025, 0.975], axis=0)
    columns = {
        "pairs": [len(first) for first, _ in rings],
        "observed": observed,
        "expected": simulated.mean(axis=0),
        "lower": lower,
        "upper": upper,
    }
    return pd.DataFrame(columns).rename_axis("steps"), _p_value(counts)


def _rings(model: Model, graph: Graph) -> list[_Ring]:
    """The pairs of observed sites at each number of steps. At 0 steps, each site is paired with itself."""
    affordable = np.sqrt(2 * _MOST_PAIRS / max(len(graph.pairs[0]), 1)) - 1
    first, second, order = proximity.within_steps(graph.pairs, graph.size, int(np.clip(affordable, 1, _MOST_STEPS)))
    seen = model.observed[first] & model.observed[second]
    sites = np.flatnonzero(model.observed).astype(np.uint32)
    rings = [(sites, sites)]
    for step in np.unique(order):
        chosen = seen & (order == step)
        rings.append((first[chosen].astype(np.uint32), second[chosen].astype(np.uint32)))
    return rings


def _regress_to_observed_ones(counts: np.ndarray) -> None:
    """Adjust the joins in `counts`, which is [map, ring] with the observed map first, in place."""
    ones = counts[:, 0] - counts[1:, 0].mean()
    slopes = ones[1:] @ counts[1:, 1:] / max(ones[1:] @ ones[1:], 1e-9)
    counts[:, 1:] -= np.outer(ones - ones[0], slopes)


def _p_value(counts: np.ndarray) -> float:
    """The share of maps whose most extreme ring is at least as extreme as the observed map's."""
    # Under the model the observed map is one more draw, so it helps to set the scale.
    deviations = np.abs(counts - counts.mean(axis=0)) / np.maximum(counts.std(axis=0), 1e-9)
    extremes = deviations.max(axis=1)
    return float((extremes >= extremes[0]).mean())


def _counts(rings: list[_Ring], batch: Batch) -> np.ndarray:
    return np.column_stack([batch.sums(*ring) for ring in rings])
