"""Carry out a plan: groups of chains as independent tasks, each handing its draws to a consumer."""

import math
from collections.abc import Callable
from dataclasses import dataclass
from functools import partial
from typing import TypeVar

import numpy as np

from geoauto._runtime.runner import Runner
from geoauto._sampling import perfect
from geoauto._sampling.batch import Batch
from geoauto._sampling.chains import Chains, width_for
from geoauto._sampling.field import NARROW, WIDE, Field
from geoauto._sampling.plan import Plan

T = TypeVar("T")
_SITES_PER_TASK = 8_000  # on small fields a task takes several rounds, or Python's overhead would dominate


@dataclass(frozen=True)
class _Group:
    first: int
    chains: int
    count: int


@dataclass(frozen=True)
class Drawing:
    """A field with the plan and seed for drawing from it."""

    field: Field
    plan: Plan
    seed: int

    def collect(self, count: int, consume: Callable[[Batch], T], runner: Runner, label: str) -> list[T]:
        """What `consume` makes of each batch, over `count` draws."""
        results: list[T] = []
        self.feed(count, consume, runner, label, results.append)
        return results

    def feed(
        self, count: int, consume: Callable[[Batch], T], runner: Runner, label: str, take: Callable[[T], object]
    ) -> None:
        """As `collect`, passing on each result instead of keeping it."""
        first_draws: list[np.ndarray] = []

        def split(outcome: tuple[T, np.ndarray]) -> None:
            take(outcome[0])
            first_draws.append(outcome[1])

        runner.feed(partial(self._task, consume), self._groups(count), label, split)
        self.plan.warn_unless_mixed(np.concatenate(first_draws))

    def batch(self, chains: int, count: int) -> Batch:
        """A few draws, made here and now."""
        return self._task(lambda batch: batch, _Group(0, chains, count))[0]

    def _groups(self, count: int) -> list[_Group]:
        rounds = min(8, math.ceil(count / (4 * WIDE)))
        if self.plan.name == "perfect":
            size = WIDE * min(rounds, max(1, _SITES_PER_TASK // self.field.size))
            return [_Group(at, min(WIDE, count - at), min(size, count - at)) for at in range(0, count, size)]
        chains = min(count, self.plan.chains or WIDE * math.ceil(count / rounds / WIDE))
        width = NARROW if chains <= 2 * NARROW else WIDE
        each = count // chains + (np.arange(chains) < count % chains)
        return [_Group(at, min(width, chains - at), int(each[at : at + width].sum())) for at in range(0, chains, width)]

    def _task(self, consume: Callable[[Batch], T], group: _Group) -> tuple[T, np.ndarray]:
        rounds = math.ceil(group.count / group.chains)
        draw = self._perfect if self.plan.name == "perfect" else self._markov
        batch = Batch(draw(group, rounds), group.chains, group.count)
        sites = np.concatenate(self.field.stages)
        return consume(batch), Batch.of_state(batch.bits[0], group.chains).sums(sites, sites)

    def _perfect(self, group: _Group, rounds: int) -> np.ndarray:
        firsts, plan = range(group.first, group.first + rounds * WIDE, WIDE), self.plan
        width = width_for(group.chains)
        return np.array(
            [perfect.draw(self.field, self.seed, at, width, plan.burn_in, plan.max_sweeps) for at in firsts]
        )

    def _markov(self, group: _Group, rounds: int) -> np.ndarray:
        chains = Chains(self.field, self.seed, group.first, group.chains)
        bits = np.empty((rounds, self.field.size), chains.state.dtype)
        for number in range(rounds):
            # Over time, a new draw of one slice changes the law of the next, so every round burns in afresh.
            fresh = number == 0 or len(self.field.stages) > 1
            for stage in self.field.stages:
                if fresh:
                    chains.aim(self.field, stage)
                    chains.disperse()
                chains.move(self.plan.burn_in * fresh + self.plan.spacing, self.plan.name == "cluster")
            bits[number] = chains.state
        return bits
