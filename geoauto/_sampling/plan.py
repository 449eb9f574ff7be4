"""Settle how to sample before any draw is kept, from pilot runs with their own random numbers."""

import math
from dataclasses import dataclass

import numpy as np

from geoauto._options.samplers import Auto, Gibbs, MarkovSampler, Perfect, Sampler
from geoauto._runtime import notes, progress
from geoauto._runtime.errors import ConvergenceWarning
from geoauto._sampling import mixing, perfect, streams
from geoauto._sampling.batch import Batch
from geoauto._sampling.chains import Chains
from geoauto._sampling.field import NARROW, WIDE, Field

AFFORDABLE_SWEEPS = 250  # past this, cluster moves are the cheaper way to a draw
_PILOT_MOVES = {"gibbs": 8192, "cluster": 512}
_AGREEMENT = 1.1
_SMALL_FIELD = 5_000


@dataclass(frozen=True)
class Plan:
    """A sampler with every length settled. For the perfect sampler, `burn_in` is how far back it starts."""

    name: str
    burn_in: int
    spacing: int = 0
    chains: int | None = None
    max_sweeps: int = 0
    r_hat: float | None = None

    @property
    def mixed(self) -> bool:
        return self.r_hat is None or self.r_hat < _AGREEMENT

    def warn_unless_mixed(self, ones: np.ndarray) -> None:
        """`ones` counts them in the first draw of each chain."""
        if self.name != "perfect" and not (self.mixed and mixing.forgot_start(ones)):
            remedy = "the cluster sampler or a longer burn_in" if self.name == "gibbs" else "a longer burn_in"
            notes.warn(
                ConvergenceWarning,
                f"Chains of the {self.name} sampler that started from all 0 and from all 1 still disagree, so "
                f"whatever rests on their draws is unreliable. Use {remedy}.",
            )

    def of_fixed_length(self) -> "Plan":
        """For runs that share their random numbers. A perfect run's length varies, so they would fall out of step."""
        return Plan("gibbs", 3 * self.burn_in, max(1, self.burn_in // 4)) if self.name == "perfect" else self


def choose(field: Field, sampler: Sampler, seed: int) -> Plan:
    """The plan for a sampler on a field."""
    seed = streams.derive(seed, "pilot")
    if not isinstance(sampler, MarkovSampler):
        sweeps = affordable_sweeps(field, seed)
        if isinstance(sampler, Perfect):
            return Plan("perfect", sweeps or AFFORDABLE_SWEEPS, max_sweeps=sampler.max_sweeps)
        if sweeps is not None:
            return Plan("perfect", sweeps, max_sweeps=Perfect().max_sweeps)
    given = MarkovSampler() if isinstance(sampler, Auto | Perfect) else sampler
    name = "gibbs" if isinstance(sampler, Gibbs) else "cluster"
    if given.burn_in is not None and given.spacing is not None:
        return Plan(name, given.burn_in, given.spacing, given.chains)
    burn_in, spacing, r_hat = _markov_pilot(field, name, seed)
    burn_in = burn_in if given.burn_in is None else given.burn_in
    return Plan(name, burn_in, given.spacing or spacing, given.chains, r_hat=r_hat)


def affordable_sweeps(field: Field, seed: int) -> int | None:
    """How far back to start so that most perfect draws finish at the first try; None if that is too far."""
    width = WIDE if field.size < _SMALL_FIELD else NARROW
    sweeps = perfect.meeting_time(field, seed, width, AFFORDABLE_SWEEPS)
    return None if sweeps is None else math.ceil(1.4 * sweeps)


def _markov_pilot(field: Field, name: str, seed: int) -> tuple[int, int, float]:
    """Run chains from all 0 and all 1, doubling their length until the later halves agree."""
    chains, graph = Chains(field, seed, 0, WIDE if field.size < _SMALL_FIELD else NARROW), field.graph
    burn_in, spacing, worst = 1, 1, 1.0
    for stage in field.stages:
        chains.aim(field, stage)
        chains.disperse()
        links = np.isin(graph.source, stage) & (graph.source > graph.indices)
        pairs = graph.source[links], graph.indices[links], field.coupling[links]
        trace: list[np.ndarray] = []
        with progress.task("Pilot run of the sampler", _PILOT_MOVES[name]) as report:
            for length in 2 ** np.arange(5, int(math.log2(_PILOT_MOVES[name])) + 1):
                while len(trace) < length:
                    chains.move(1, name == "cluster")
                    batch = Batch.of_state(chains.state, chains.count)
                    trace.append(np.column_stack([batch.sums(stage, stage), batch.sums(*pairs)]))
                    report(len(trace))
                later = np.stack(trace[length // 2 :], axis=1)
                r_hat = float(mixing.r_hat(later).max())
                if r_hat < _AGREEMENT - 0.05:
                    break
        correlation_time = later[..., 0].size / mixing.effective_size(later).min()
        burn_in, worst = max(burn_in, len(trace) // 2), max(worst, r_hat)
        spacing = max(spacing, min(math.ceil(2 * correlation_time - 1), len(trace) // 16))
    return burn_in, spacing, worst
