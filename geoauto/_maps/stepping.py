"""Forecasts made a step at a time, each simulated future with its own sites at risk and its own covariates."""

from dataclasses import dataclass, replace
from functools import cached_property, partial
from typing import NamedTuple

import numpy as np
from scipy.special import expit

from geoauto._formula.expression import Columns
from geoauto._graph.graph import Graph
from geoauto._maps import amounts
from geoauto._maps.drawn import average_probability
from geoauto._maps.following import Follower
from geoauto._maps.settings import Sampling
from geoauto._model.model import Model
from geoauto._options.samplers import Perfect
from geoauto._sampling import plan, streams
from geoauto._sampling.batch import Batch
from geoauto._sampling.drawing import Drawing
from geoauto._sampling.field import NARROW, Field, sweep_order

_SITES_IN_ALL_FUTURES = 4e6
_FEWEST_FUTURES, _MOST_FUTURES = 16, 256
_DRAWS_PER_STEP = 4 * NARROW


class _Slice(NamedTuple):
    """One slice to forecast: its `sites` in the whole Model, and each one's `own_past` there, or -1.

    `model` has the sites `window`, which are those and their lags. `graph` links the slice's sites.
    """

    sites: np.ndarray
    own_past: np.ndarray
    window: np.ndarray
    model: Model
    graph: Graph

    @classmethod
    def of(cls, whole: Model, step: int, lags: int) -> "_Slice":
        layout = whole.layout
        sites, earlier = np.flatnonzero(layout.step == step), np.flatnonzero(layout.step == step - 1)
        site_of = np.full(layout.unit.max() + 1, -1)
        site_of[layout.unit[earlier]] = earlier
        window = (layout.step <= step) & (layout.step >= step - lags)
        model = whole.subset(window)
        graph = model.graph.with_entries(~model.graph.lagged).subgraph(model.layout.step == step)
        return cls(sites, site_of[layout.unit[sites]], window, model, graph)


@dataclass(frozen=True, eq=False)
class Stepper:
    """The first `lags` slices of `model` are observed, and the others are to come.

    `start` is as in a Spec. `excluded` marks the sites that may not change. `gain` is the net number of sites that
    are to turn to 1 in each step.
    """

    model: Model
    theta: np.ndarray
    lags: int
    start: int | None
    sampling: Sampling
    excluded: np.ndarray
    gain: float | None = None
    follower: Follower | None = None

    @cached_property
    def _slices(self) -> list[_Slice]:
        steps = range(self.lags, int(self.model.layout.step.max(initial=0)) + 1)
        return [_Slice.of(self.model, step, self.lags) for step in steps]

    @cached_property
    def linked(self) -> bool:
        return any(len(part.graph.indices) for part in self._slices)

    @cached_property
    def plan(self) -> plan.Plan:
        first, y = self._slices[0], self.model.y.copy()
        field = self._field(first, self.theta, self.model.x, y, self._begin(first, y))
        return plan.choose(field, self.sampling.sampler, self.sampling.seed)

    def probabilities(self) -> tuple[np.ndarray, np.ndarray]:
        """P(y = 1) at each site, and its Monte Carlo error."""
        first = self._future(self.theta, -1, steps=1)
        if len(self._slices) < 2:
            return self._accumulated(first.chance), first.error
        sites, totals = self._slices[0].sites, np.zeros((2, self.model.size))

        def add(future: "_Future") -> None:
            future.chance[sites] = first.chance[sites]  # known more exactly than any one future knows it
            values = self._accumulated(future.chance)
            totals[:] += values, values**2

        count = self.sampling.draws or int(np.clip(_SITES_IN_ALL_FUTURES // len(sites), _FEWEST_FUTURES, _MOST_FUTURES))
        self.sampling.runner.feed(partial(self._future, self.theta), range(count), "Simulating futures", add)
        mean, square = totals / count
        inherited = first.error if self.start is None else self._summed_over_time(first.error)
        return mean.clip(0, 1), np.sqrt(np.maximum(square - mean**2, 0) / (count - 1) + inherited**2)

    def shifts(self, others: np.ndarray) -> np.ndarray:
        """How the probabilities change from our parameters to each of `others`, as [vector, site]."""
        return np.array(self.sampling.runner.map(self._shift, list(enumerate(others)), "Parameter uncertainty"))

    def _shift(self, numbered: tuple[int, np.ndarray]) -> np.ndarray:
        """Both futures have the same random numbers, so little but the change in the parameters is left."""
        number, theta = numbered
        theirs, ours = (self._accumulated(self._future(point, number).chance) for point in (theta, self.theta))
        return (theirs - ours).astype(np.float32)

    def _accumulated(self, chance: np.ndarray) -> np.ndarray:
        """Under one-way change, the chances of changing in each step add up. That varies less than the draws do."""
        if self.start is None:
            return chance
        changed = np.where(self.model.layout.step < self.lags, self.model.y != self.start, chance)
        changed = self._summed_over_time(changed)
        return 1 - changed if self.start else changed

    def _summed_over_time(self, values: np.ndarray) -> np.ndarray:
        sums = values.astype(np.float64)
        for part in self._slices:
            sums[part.sites] += np.where(part.own_past >= 0, sums[part.own_past], np.nan)
        return sums

    def _future(self, theta: np.ndarray, number: int, steps: int | None = None) -> "_Future":
        """One simulated future. Number -1 takes all the draws of the call for its first step."""
        x = self.model.x if self.follower is None else self.model.x.copy()
        y, future = self.model.y.copy(), _Future(*np.zeros((2, self.model.size)))
        carried: Columns = {}
        for ahead, part in enumerate(self._slices[:steps]):
            free = self._begin(part, y)
            if ahead and self.follower is not None:
                earlier = self._slices[ahead - 1].sites
                x[:, part.sites], carried = self.follower.design(ahead, earlier, y[earlier], part.sites, free, carried)
            seed = streams.derive(self.sampling.seed, "future", number + 1, ahead)
            field, wanted = self._field(part, theta, x, y, free), self._wanted(ahead, y, free)
            chance, error, drawn = self._drawn(field, free, wanted, seed, thorough=number < 0)
            if self.start is None:
                future.chance[part.sites] = np.where(free, chance, y[part.sites])
            else:
                future.chance[part.sites] = free * np.abs(chance - self.start)
            future.error[part.sites], y[part.sites[free]] = error * free, drawn[free]
        return future

    def _begin(self, part: _Slice, y: np.ndarray) -> np.ndarray:
        """Give a slice the values of the one before, and say which of its sites may change."""
        known = part.own_past >= 0
        y[part.sites] = y[part.own_past] * known
        free = ~self.model.held[part.sites] & ~self.excluded[part.sites]
        return free if self.start is None else free & known & (y[part.sites] == self.start)

    def _field(self, part: _Slice, theta: np.ndarray, x: np.ndarray, y: np.ndarray, free: np.ndarray) -> Field:
        past = self.model.layout.step[part.window] < self.model.layout.step[part.sites[0]]
        columns = part.model.x if self.follower is None else np.ascontiguousarray(x[:, part.window])
        h = replace(part.model, matrix=columns, y=y[part.window] * past).logits(theta)[~past]
        order = sweep_order(part.graph, free) if self.linked else np.empty(0, np.uint32)
        return Field(part.graph, h, np.array(theta[len(x) :]), (order,), y[part.sites])

    def _wanted(self, ahead: int, y: np.ndarray, free: np.ndarray) -> float | None:
        """The expected number of ones among the free sites, if that is laid down."""
        if self.gain is None:
            return None
        part = self._slices[ahead]
        if self.start is not None:
            return self.start * int(free.sum()) + self.gain
        first = self._slices[0]
        at_first = self.model.y[first.own_past] * (first.own_past >= 0)
        return int(at_first.sum()) - int(y[part.sites[~free]].sum()) + (ahead + 1) * self.gain

    def _drawn(
        self, field: Field, free: np.ndarray, wanted: float | None, seed: int, thorough: bool
    ) -> tuple[np.ndarray, np.ndarray, np.ndarray]:
        """Each site's probability, its Monte Carlo error, and one draw."""
        if not self.linked or not free.any():
            chance, error = expit(field.h), np.zeros(field.size)
            if wanted is not None:
                chance[free] = amounts.shifted_to(chance[free], wanted)
            return chance, error, np.random.default_rng(seed).random(field.size) < chance
        if wanted is not None:
            total_at = partial(self._total, field, free, seed)
            field = replace(field, h=field.h + amounts.intercept_for(total_at, wanted, int(free.sum())))
        if thorough:
            draws = self.sampling.draws_for(field.size)
            chance, error = average_probability(Drawing(field, self.plan, seed), draws, self.sampling.runner)
            drawn = field.values
        else:
            batch = self._few_draws(field, seed)
            chance, error = batch.mean_probabilities(field).mean(axis=1, dtype=np.float64), np.zeros(field.size)
            drawn = batch.bits[0] & 1
        if wanted is not None:
            chance[free] = amounts.shifted_to(chance[free], wanted)
        return chance, error, drawn

    def _total(self, field: Field, free: np.ndarray, seed: int, shift: float) -> float:
        shifted = replace(field, h=field.h + shift)
        return float(self._few_draws(shifted, seed).mean_probabilities(shifted)[free].mean(axis=1).sum())

    def _few_draws(self, field: Field, seed: int) -> Batch:
        settled = self.plan if isinstance(self.sampling.sampler, Perfect) else self.plan.of_fixed_length()
        return Drawing(field, settled, seed).batch(NARROW, _DRAWS_PER_STEP)


class _Future(NamedTuple):
    """By site: the probability of a 1, or under one-way change of changing in that step; and its Monte Carlo error."""

    chance: np.ndarray
    error: np.ndarray
