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


def join_counts(model: Model, graph: Graph, simulator: Simulator, draws: int) -> tuple[pd.DataFrame, float]:
    """Pairs of ones at each number of steps along `graph`, and a Monte Carlo p-value for all of them together.

    Joins rise and fall with prevalence, which would hide any misfit in pattern. So row 0 counts the ones, and
    the simulated joins are regressed to the observed number of ones.
    """
    steps = int(np.clip(np.sqrt(2 * _MOST_PAIRS / max(len(graph.pairs[0]), 1)) - 1, 1, _MOST_STEPS))
    first, second, order = proximity.within_steps(graph.pairs, graph.size, steps)
    seen, sites = model.observed[first] & model.observed[second], np.flatnonzero(model.observed).astype(np.uint32)
    rings = [(sites, sites)]
    rings += [
        tuple(end[seen & (order == step)].astype(np.uint32) for end in (first, second)) for step in np.unique(order)
    ]
    count = partial(_counts, rings)
    counts = np.vstack([count(Batch.of_map(model.y)), *simulator.measure(draws, count)])
    ones = counts[:, 0] - counts[1:, 0].mean()
    slopes = ones[1:] @ counts[1:, 1:] / max(ones[1:] @ ones[1:], 1e-9)
    counts[:, 1:] -= np.outer(ones - ones[0], slopes)
    # Under the model the observed map is one more draw, so it helps to set the scale.
    extremes = (np.abs(counts - counts.mean(axis=0)) / np.maximum(counts.std(axis=0), 1e-9)).max(axis=1)
    lower, upper = np.quantile(counts[1:], [0.025, 0.975], axis=0)
    columns = {"pairs": [len(ring[0]) for ring in rings], "observed": counts[0], "expected": counts[1:].mean(axis=0)}
    table = pd.DataFrame(columns | {"lower": lower, "upper": upper}).rename_axis("steps")
    return table, float((extremes >= extremes[0]).mean())


def _counts(rings: list[tuple[np.ndarray, np.ndarray]], batch: Batch) -> np.ndarray:
    return np.column_stack([batch.sums(*ring) for ring in rings])
