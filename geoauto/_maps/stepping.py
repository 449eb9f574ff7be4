"""Forecasts made a step at a time, each simulated future with its own sites at risk and its own covariates."""

import math
from collections.abc import Callable
from dataclasses import dataclass, replace
from functools import cached_property, partial
from typing import NamedTuple

import numpy as np
from scipy.special import expit

from geoauto._formula.expression import Columns
from geoauto._graph.graph import Graph
from geoauto._maps import amounts
from geoauto._maps.following import Follower
from geoauto._maps.probabilities import DRAWS_FOR_SITES
from geoauto._maps.settings import Sampling
from geoauto._model.model import Model
from geoauto._options.samplers import Perfect
from geoauto._sampling import plan, streams
from geoauto._sampling.averaging import USUAL_ERROR, Averager
from geoauto._sampling.drawing import Drawing
from geoauto._sampling.field import NARROW, Field, sweep_order
from geoauto._sampling.plan import Plan

_SITES_IN_ALL_FUTURES = 4e6
_FEWEST_FUTURES, _USUAL_FUTURES, _MOST_FUTURES = 32, 256, 100_000
_FEWEST_VECTORS = 16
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


class _FirstStep(NamedTuple):
    """By the sites of its slice: P(y = 1) and its error at those that are `free`. `averager` drew them, if any did."""

    chance: np.ndarray
    error: np.ndarray
    free: np.ndarray
    averager: Averager | None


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

    @property
    def plan(self) -> Plan | None:
        return self._first.averager.plan if self._slices and self._first.averager else None

    @cached_property
    def _first(self) -> _FirstStep:
        """It is the same in every future, so it gets the full effort."""
        part, y = self._slices[0], self.model.y.copy()
        free = self._begin(part, y)
        field, wanted = self._field(part, self.theta, None, y, free), self._wanted(0, y, free)
        if not self.linked or not free.any():
            return _FirstStep(self._drawn(field, free, wanted, 0)[0], np.zeros(field.size), free, None)
        averager = Averager(field, self.sampling.sampler, self.sampling.seed)
        if wanted is not None:
            total_at = partial(_total_at, averager.briefly, field, free)
            field = replace(field, h=field.h + amounts.intercept_for(total_at, wanted, int(free.sum())))
            averager = Averager(field, self.sampling.sampler, self.sampling.seed)
        chance, error = averager.average(self.sampling.goal)
        if wanted is not None:
            chance[free] = amounts.shifted_to(chance[free], wanted)
        return _FirstStep(chance, error * free, free, averager)

    def probabilities(self) -> tuple[np.ndarray, np.ndarray]:
        """P(y = 1) at each site, and its Monte Carlo error."""
        if not self._slices:
            return np.zeros(self.model.size), np.zeros(self.model.size)
        first, part, (chance, error) = self._first, self._slices[0], np.zeros((2, self.model.size))
        chance[part.sites] = self._recorded(first.chance, first.free, self.model.y[part.own_past])
        error[part.sites] = first.error
        if len(self._slices) == 1:
            return self._accumulated(chance), error
        mean, noise = self._over_futures(chance[part.sites])
        return mean.clip(0, 1), np.hypot(noise, error if self.start is None else self._summed_over_time(error))

    def _over_futures(self, first: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
        """The mean and its error. The chances of the `first` step are known better than any one future knows them."""
        goal, sites, totals = self.sampling.goal, self._slices[0].sites, np.zeros((2, self.model.size))

        def add(chance: np.ndarray) -> None:
            chance[sites] = first
            values = self._accumulated(chance)
            totals[:] += values, values**2

        affordable = int(np.clip(_SITES_IN_ALL_FUTURES // len(sites), _FEWEST_FUTURES, _USUAL_FUTURES))
        done, count = 0, goal.draws or _FEWEST_FUTURES
        while done < count:
            self.sampling.runner.feed(partial(self._future, self.theta), range(done, count), "Simulating futures", add)
            mean, done = totals[0] / count, count
            variance = np.maximum(totals[1] / count - mean**2, 0) / (count - 1)
            uncertain = variance[variance > 1e-15]
            excess = uncertain.sum() / max(len(uncertain), 1) / (goal.error or USUAL_ERROR) ** 2
            if goal.draws is None and excess > 1:
                count = min(math.ceil(1.2 * excess * count), _MOST_FUTURES if goal.error else affordable)
        return mean, np.sqrt(variance)

    def gradients(self) -> np.ndarray:
        """Of the probabilities in the first step, as [parameter, site]."""
        gradients = np.zeros((len(self.theta), self.model.size))
        if not self._slices:
            return gradients
        (chance, _, free, averager), part = self._first, self._slices[0]
        past = part.model.layout.step < self.lags
        of_h = replace(part.model, y=part.model.y * past).gradients(self.theta)[1][:, ~past]
        of_h = np.vstack([np.ones(len(free)), of_h])  # first, of a shift in the intercept
        moves = of_h * chance * (1 - chance) if averager is None else averager.gradients(of_h, DRAWS_FOR_SITES)
        shift, moves = moves[0] * free, moves[1:] * free
        if self.gain is not None and shift.any():  # the shift makes up for any change in the total
            moves -= np.outer(moves.sum(axis=1), shift / shift.sum())
        gradients[:, part.sites] = moves
        return gradients

    def scatter(self, others: np.ndarray) -> np.ndarray:
        """The root mean square change in the probabilities from our parameters to some of `others`.

        A large map uses fewer of them.
        """
        affordable = _SITES_IN_ALL_FUTURES * len(self._slices) // max(self.model.size, 1)
        others, squares = others[: max(_FEWEST_VECTORS, int(affordable))], np.zeros(self.model.size)
        self.sampling.runner.feed(
            self._squared_shift, list(enumerate(others)), "Parameter uncertainty", squares.__iadd__
        )
        return np.sqrt(squares / len(others))

    def _squared_shift(self, numbered: tuple[int, np.ndarray]) -> np.ndarray:
        """Two futures lie to either side with the same random numbers, so little but the parameters parts them."""
        number, theta = numbered
        one, other = (self._accumulated(self._future(point, number)) for point in (theta, 2 * self.theta - theta))
        return ((one - other) / 2) ** 2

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

    def _future(self, theta: np.ndarray, number: int) -> np.ndarray:
        """The chances that each site meets in one simulated future."""
        x = None if self.follower is None else self.model.x.copy()
        y, chances = self.model.y.copy(), np.zeros(self.model.size)
        carried: Columns = {}
        for ahead, part in enumerate(self._slices):
            free = self._begin(part, y)
            if ahead and self.follower is not None and x is not None:
                earlier = self._slices[ahead - 1].sites
                x[:, part.sites], carried = self.follower.design(ahead, earlier, y[earlier], part.sites, free, carried)
            seed = streams.derive(self.sampling.seed, "future", number, ahead)
            chance, drawn = self._drawn(self._field(part, theta, x, y, free), free, self._wanted(ahead, y, free), seed)
            chances[part.sites], y[part.sites[free]] = self._recorded(chance, free, y[part.sites]), drawn[free]
        return chances

    def _recorded(self, chance: np.ndarray, free: np.ndarray, before: np.ndarray) -> np.ndarray:
        """The probability of a 1, or under one-way change that of changing in this step."""
        return np.where(free, chance, before) if self.start is None else free * np.abs(chance - self.start)

    def _begin(self, part: _Slice, y: np.ndarray) -> np.ndarray:
        """Give a slice the values of the one before, and say which of its sites may change."""
        known = part.own_past >= 0
        y[part.sites] = y[part.own_past] * known
        free = ~self.model.held[part.sites] & ~self.excluded[part.sites]
        return free if self.start is None else free & known & (y[part.sites] == self.start)

    def _field(self, part: _Slice, theta: np.ndarray, x: np.ndarray | None, y: np.ndarray, free: np.ndarray) -> Field:
        """`x` is the whole design, where a future has its own."""
        past = self.model.layout.step[part.window] < self.model.layout.step[part.sites[0]]
        columns = part.model.matrix if x is None else np.ascontiguousarray(x[:, part.window])
        h = replace(part.model, matrix=columns, y=y[part.window] * past).logits(theta)[~past]
        order = sweep_order(part.graph, free) if self.linked else np.empty(0, np.uint32)
        return Field(part.graph, h, np.array(theta[len(self.model.columns) :]), (order,), y[part.sites])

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

    def _drawn(self, field: Field, free: np.ndarray, wanted: float | None, seed: int) -> tuple[np.ndarray, np.ndarray]:
        """Each site's probability, roughly, and one draw."""
        if not self.linked or not free.any():
            chance = expit(field.h)
            if wanted is not None:
                chance[free] = amounts.shifted_to(chance[free], wanted)
            return chance, np.random.default_rng(seed).random(field.size) < chance
        if wanted is not None:
            total_at = partial(_total_at, lambda shifted: self._few_draws(shifted, seed)[0], field, free)
            field = replace(field, h=field.h + amounts.intercept_for(total_at, wanted, int(free.sum())))
        chance, drawn = self._few_draws(field, seed)
        if wanted is not None:
            chance[free] = amounts.shifted_to(chance[free], wanted)
        return chance, drawn

    def _few_draws(self, field: Field, seed: int) -> tuple[np.ndarray, np.ndarray]:
        settled = self.plan or plan.choose(field, self.sampling.sampler, seed)
        settled = settled if isinstance(self.sampling.sampler, Perfect) else settled.of_fixed_length()
        batch = Drawing(field, settled, seed).batch(NARROW, _DRAWS_PER_STEP)
        return batch.mean_probabilities(field).mean(axis=1, dtype=np.float64), batch.bits[0] & 1


def _total_at(means: Callable[[Field], np.ndarray], field: Field, free: np.ndarray, shift: float) -> float:
    return float(means(replace(field, h=field.h + shift))[free].sum())
