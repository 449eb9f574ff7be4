"""Each site's probability under a field, to a stated Monte Carlo error."""

import itertools
import math
from collections.abc import Callable, Iterator
from dataclasses import replace
from typing import NamedTuple

import numpy as np

from geoauto._options.samplers import Auto, Sampler
from geoauto._runtime import notes, progress
from geoauto._runtime.errors import ConvergenceWarning, require_count
from geoauto._sampling import plan, streams
from geoauto._sampling.batch import Batch
from geoauto._sampling.chains import Chains
from geoauto._sampling.drawing import Drawing
from geoauto._sampling.field import WIDE, Field
from geoauto._sampling.linear import Linearisation
from geoauto._sampling.plan import Plan

USUAL_ERROR = 0.005
_FEWEST_ROUNDS, _ROUNDS_AT_ONCE, _MOST_ROUNDS = 8, 16, 100_000
_USUAL_ROUNDS = {"gibbs": 512, "perfect": 64, "cluster": 32}  # the most, unless the user has set the error
_CHEAP_SITE_ROUNDS = 30_000  # so many cost next to nothing, whatever the sampler
_FORGOTTEN = 0.02  # the share of sites by which chains from all 1 and all 0 may differ, two thirds into the burn-in
_STUCK = 8.0  # standard errors between those chains' means at one site
_ODD_LANES = np.uint32(0xAAAAAAAA)


class Goal(NamedTuple):
    """A root mean square `error` to reach, or a number of `draws`. With neither, the usual error at a modest cost."""

    error: float | None = None
    draws: int | None = None


class Averager:
    """Settles how to sample a field when it is made. Results are averages of the conditional probabilities."""

    def __init__(self, field: Field, sampler: Sampler, seed: int) -> None:
        self.field, self._sampler, self._seed = field, sampler, seed
        self._free = np.concatenate(field.stages)
        self._start: np.ndarray | None = None
        self._kept: Batch | None = None
        pilot = Chains(field, streams.derive(seed, "pilot"), 0, WIDE)
        burn_in = _burn_in(field, pilot) if isinstance(sampler, Auto) and _suits_gibbs(field) else None
        if burn_in is None:
            self.plan = plan.choose(field, sampler, seed)
            self.linear = Linearisation.of(field, Drawing(field, Plan("gibbs", 16, 1), seed + 1).batch(WIDE, WIDE))
        else:
            self.plan = Plan("gibbs", burn_in, int(np.clip(burn_in // 8, 2, 16)))
            self.linear = Linearisation.of(field, Batch.of_state(pilot.state, WIDE))
            pilot.sweep(burn_in // 3)  # the last of the burn-in, in which the chains also forget that state
            self._start = pilot.state
        if self.plan.chains is not None:
            require_count("chains, for a Monte Carlo error,", self.plan.chains, least=4)

    def average(self, goal: Goal) -> tuple[np.ndarray, np.ndarray]:
        """The means and their standard errors."""
        by_chain = self._by_chain(goal)
        if self._start is not None and _is_stuck(by_chain):
            self.plan, self._start = plan.choose(self.field, self._sampler, self._seed), None
            by_chain = self._by_chain(goal)
        # The chains' spread cannot show a state of the neighbours that is too rare to have come up.
        unseen = self.linear.typical_remainder / self._draws
        return by_chain.mean(axis=1, dtype=np.float64).clip(0, 1), np.hypot(_standard_errors(by_chain), unseen)

    def gradients(self, of_h: np.ndarray, draws: int) -> np.ndarray:
        """Of the means that `average` found, as [parameter, site]."""
        assert self._kept is not None
        bits = self._kept.bits[: math.ceil(draws / self._kept.chains)]
        batch = Batch(bits, self._kept.chains, len(bits) * self._kept.chains)
        linear = self.linear if draws <= WIDE else Linearisation.of(self.field, batch)  # better slopes than the pilot's
        return linear.gradients(of_h, batch)

    def briefly(self, field: Field) -> np.ndarray:
        """The means under a field like ours, well enough to add up. All such runs share their random numbers."""
        rounds = int(np.clip(_CHEAP_SITE_ROUNDS // field.size, 2, 128))
        tally = _Tally(field, replace(self.plan.of_fixed_length(), chains=None), self._seed)
        tally.extend(rounds)
        chances, ones = tally.sums[0] @ np.full((WIDE, 1), 1 / (WIDE * rounds), np.float32)
        return self.linear.means(chances, ones)[:, 0].astype(np.float64)

    def _by_chain(self, goal: Goal) -> np.ndarray:
        """[site, chain]. Errors fall as the root of the rounds, so a first look says how many it will take."""
        tally, wanted = _Tally(self.field, self.plan, self._seed, self._start), goal.error or USUAL_ERROR
        rounds = _FEWEST_ROUNDS if goal.draws is None else math.ceil(goal.draws / tally.chains)
        most = _MOST_ROUNDS if goal.error else max(_USUAL_ROUNDS[self.plan.name], _CHEAP_SITE_ROUNDS // self.field.size)
        while True:
            with progress.task("Simulating", rounds - tally.rounds) as report:
                tally.extend(rounds - tally.rounds, report)
            by_chain = tally.by_chain(self.linear)
            error = float(np.sqrt(np.mean(_standard_errors(by_chain)[self._free] ** 2))) if len(self._free) else 0.0
            if goal.draws is not None or error <= wanted or rounds >= most:
                break
            rounds = min(max(math.ceil(1.1 * rounds * (error / wanted) ** 2), rounds + 2), most)
        self._kept, self._draws = tally.first, tally.rounds * tally.chains
        if self._start is None:
            self.plan.warn_unless_mixed(
                Batch.of_state(tally.first.bits[0], tally.first.chains).sums(self._free, self._free)
            )
        if goal.error is not None and error > wanted:
            notes.warn(ConvergenceWarning, f"The chains mix too slowly to reach an mc_error of {wanted:g}. Allow more.")
        return by_chain


class _Tally:
    """The sums of p and y in some groups of chains, to which rounds can be added."""

    first: Batch

    def __init__(self, field: Field, settled: Plan, seed: int, start: np.ndarray | None = None) -> None:
        self.chains, self.rounds, self._field = settled.chains or WIDE, 0, field
        groups = range(0, self.chains, WIDE)
        self._states = [_states(field, settled, streams.derive(seed, "group", at), start) for at in groups]
        self.sums = np.zeros((len(groups), 2, field.size, WIDE), np.float32)

    def extend(self, rounds: int, report: Callable[[float], None] = lambda done: None) -> None:
        for done in range(0, rounds, _ROUNDS_AT_ONCE):
            count = min(_ROUNDS_AT_ONCE, rounds - done)
            for states, sums in zip(self._states, self.sums, strict=True):
                bits = np.empty((count, self._field.size), np.uint32)
                for row, state in enumerate(itertools.islice(states, count)):
                    bits[row] = state
                    report(done + row)
                batch = Batch(bits, WIDE, count * WIDE)
                batch.tally(self._field, sums)
            self.first = self.first if self.rounds else batch
            self.rounds += count

    def by_chain(self, linear: Linearisation) -> np.ndarray:
        means = [linear.means(chances, ones) for chances, ones in self.sums]
        return (np.hstack(means) if len(means) > 1 else means[0])[:, : self.chains] / np.float32(self.rounds)


def _states(field: Field, settled: Plan, seed: int, start: np.ndarray | None) -> Iterator[np.ndarray]:
    """One state of 32 chains after another. Perfect draws, and those over time, start afresh each time."""
    if settled.name == "perfect" or len(field.stages) > 1:
        for number in itertools.count():
            yield Drawing(field, settled, streams.derive(seed, number)).batch(WIDE, WIDE).bits[0]
    chains, cluster = Chains(field, seed, 0, WIDE), settled.name == "cluster"
    chains.aim(field, field.stages[0])
    if start is None:
        chains.disperse()
        chains.move(settled.burn_in, cluster)
    else:
        chains.state[:] = start
    while True:
        chains.move(settled.spacing, cluster)
        yield chains.state


def _suits_gibbs(field: Field) -> bool:
    """Starts from all 0 and all 1 bracket every other only if neighbours attract, or if they barely matter."""
    return len(field.stages) == 1 and (field.repels is None or field.strength < 3.5)


def _burn_in(field: Field, chains: Chains) -> int | None:
    """Sweep until the chains have nearly forgotten their starts. The whole burn-in, or None if that is too long."""
    (stage,), done = field.stages, 0
    chains.aim(field, stage)
    chains.disperse()
    least = min(_CHEAP_SITE_ROUNDS // max(len(stage), 1), 100)  # few sites cannot show that they have forgotten
    while done < plan.AFFORDABLE_SWEEPS:
        step = max(4, done // 4, least - done)
        chains.sweep(step)
        done, state = done + step, chains.state[stage]
        gap = 2 * int(np.bitwise_count(state & _ODD_LANES).sum()) - int(np.bitwise_count(state).sum())
        if gap <= _FORGOTTEN * len(stage) * WIDE / 2:
            return math.ceil(1.5 * done)
    return None


def _standard_errors(by_chain: np.ndarray) -> np.ndarray:
    chains = by_chain.shape[1]
    deviations = by_chain - (by_chain @ np.full(chains, 1 / chains, np.float32))[:, None]
    return np.sqrt(np.einsum("ij,ij->i", deviations, deviations) / (chains * (chains - 1)), dtype=np.float64)


def _is_stuck(by_chain: np.ndarray) -> bool:
    """Whether some patch still remembers its start, though the map as a whole does not."""
    half_gap = by_chain @ np.resize(np.array([-1 / WIDE, 1 / WIDE], np.float32), WIDE)
    within = np.maximum(_standard_errors(by_chain) ** 2 - half_gap**2 / (WIDE - 1), 0)
    return bool((np.abs(half_gap) > _STUCK * np.sqrt(within) + USUAL_ERROR).any())
