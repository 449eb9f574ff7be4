"""Posterior draws by the exchange algorithm (Murray, Ghahramani and MacKay 2006) or Moller et al.'s (2006).

Each lane of the sampler carries its own chain, so one perfect draw serves eight proposals.
"""

import math
from dataclasses import dataclass, replace
from functools import partial
from typing import NamedTuple

import numpy as np

from geoauto._model.joint import Joint
from geoauto._model.model import Model
from geoauto._options.methods import Bayes
from geoauto._runtime import progress
from geoauto._runtime.errors import GeoautoError
from geoauto._sampling import gibbs, perfect, plan, streams
from geoauto._sampling.batch import Batch
from geoauto._sampling.field import NARROW, Field
from geoauto._solvers.bayes.prior import Prior
from geoauto._solvers.estimate import Run, inverse_information
from geoauto._solvers.starting import pseudolikelihood_starts

GIBBS_SWEEPS = 100
_GROUPS = 2
_TRAINING = (100, 100, 200, 300)
_ACCEPTANCE = 0.2
_MAX_SWEEPS = 10_000


class UnaffordableError(GeoautoError):
    """A perfect draw did not finish at parameters that the chains reached."""


@dataclass(frozen=True)
class _Walk:
    """How chains step. Moller's algorithm has an `anchor`, where its auxiliary map's law is fixed."""

    joint: Joint
    prior: Prior
    jump: np.ndarray
    sweeps: int | None
    centre: np.ndarray
    spread: np.ndarray
    anchor: np.ndarray | None = None

    def screen(self, thetas: np.ndarray) -> np.ndarray:
        """A log density that is flat where the posterior lies and falls away beyond it.

        Proposals pass it before any map is drawn, and the second test divides it out again (delayed acceptance,
        Christen and Fox 2005). So the posterior is exact, and hopeless etas cost no slow draws.
        """
        return -3 * np.maximum(self.joint.eta(np.abs(thetas - self.centre) / self.spread) - 3, 0).sum(axis=1)


@dataclass(frozen=True)
class _Group:
    """Eight chains: their parameters, their maps with unobserved sites filled in, and Moller's auxiliary maps."""

    thetas: np.ndarray
    maps: np.ndarray
    seed: int
    auxiliary: np.ndarray | None = None


class _Leg(NamedTuple):
    """A group after some steps, and its parameters on the way as [chain, step, parameter]."""

    group: _Group
    trace: np.ndarray


@dataclass
class ExchangeChains:
    """Chains that draw a map for each proposal."""

    walk: _Walk
    groups: list[_Group]
    run: Run

    def advance(self, steps: int) -> np.ndarray:
        """The next parameters, as [chain, step, parameter]."""
        legs = self.run.runner.map(partial(_run, self.walk, steps), self.groups, "Bayes")
        self.groups = [leg.group for leg in legs]
        return np.concatenate([leg.trace for leg in legs])


def _energy(joint: Joint, field: Field, state: np.ndarray) -> np.ndarray:
    """Q of each lane's map under that lane's parameters."""
    batch = Batch.of_state(state, NARROW)
    return joint.site_sums(batch, field.h) + (joint.pair_sums(batch) * field.eta.T).sum(axis=1)


def _draw(walk: _Walk, field: Field, start: np.ndarray, seed: int) -> np.ndarray:
    if walk.sweeps is None:
        state = start.copy()
        gibbs.sweep(field, field.stages[0], state, streams.open_streams(seed, 0, NARROW), GIBBS_SWEEPS)
        return state
    try:
        return perfect.draw(field, seed, 0, NARROW, walk.sweeps, _MAX_SWEEPS)
    except perfect.TooSlowError as error:  # rejecting the proposal instead would bias the posterior
        raise UnaffordableError from error


def _run(walk: _Walk, steps: int, group: _Group) -> _Leg:
    joint, rng, thetas, maps = walk.joint, np.random.default_rng(group.seed), group.thetas, group.maps.copy()
    seen, trace, current = joint.model.observed[joint.members], [], joint.field(group.thetas)
    anchor, auxiliary = None if walk.anchor is None else joint.field(walk.anchor), group.auxiliary
    if anchor is not None and auxiliary is None:
        auxiliary = _draw(walk, anchor, maps, int(rng.integers(2**63)))
    unseen = joint.field(thetas, seen).stages[0]
    for _ in range(steps):
        if len(unseen):
            gibbs.sweep(current, unseen, maps, streams.open_streams(int(rng.integers(2**63)), 0, NARROW), 3)
        proposals = thetas + rng.standard_normal(thetas.shape) @ walk.jump.T
        passed = walk.prior.allows(proposals) & (
            np.log(rng.random(NARROW)) < walk.screen(proposals) - walk.screen(thetas)
        )
        proposals = np.where(passed[:, None], proposals, thetas)
        proposed = joint.field(proposals)
        drawn = _draw(walk, proposed, maps, int(rng.integers(2**63)))
        change = replace(current, h=proposed.h - current.h, eta=proposed.eta - current.eta)
        ratio = _energy(joint, change, maps) + walk.prior.log_density(proposals) - walk.prior.log_density(thetas)
        ratio -= walk.screen(proposals) - walk.screen(thetas)
        if anchor is None or auxiliary is None:
            ratio -= _energy(joint, change, drawn)
        else:
            ratio += _energy(joint, anchor, drawn) - _energy(joint, proposed, drawn)
            ratio -= _energy(joint, anchor, auxiliary) - _energy(joint, current, auxiliary)
        accepted = passed & (np.log(rng.random(NARROW)) < ratio)
        thetas = np.where(accepted[:, None], proposals, thetas)
        current = replace(
            current, h=np.where(accepted, proposed.h, current.h), eta=np.where(accepted, proposed.eta, current.eta)
        )
        if auxiliary is not None:
            auxiliary = auxiliary ^ ((auxiliary ^ drawn) & np.packbits(accepted, bitorder="little")[0])
        trace.append(thetas)
    return _Leg(_Group(thetas, maps, int(rng.integers(2**63)), auxiliary), np.stack(trace, axis=1))


def acceptance(trace: np.ndarray) -> float:
    return float(np.diff(trace, axis=1).any(axis=2).mean())


def _sweeps(joint: Joint, thetas: np.ndarray, options: Bayes, seed: int) -> int | None:
    """How far back perfect draws start; None for the approximation."""
    if options.approximate:
        return None
    sweeps = plan.affordable_sweeps(joint.field(thetas.mean(axis=0)), seed)
    if sweeps is None:
        raise UnaffordableError
    return sweeps


def trained(model: Model, prior: Prior, options: Bayes, run: Run) -> ExchangeChains:
    """Chains that have forgotten their start, and a proposal learnt from them by the exchange algorithm."""
    joint = Joint.of(model, ~model.held)
    starts, information = pseudolikelihood_starts(model, finite_anyway=True)
    rng, count = np.random.default_rng(streams.derive(run.seed, "bayes")), len(information)
    covariance, scale = inverse_information(information + np.diag(prior.sd**-2.0))[0], 1.7 / math.sqrt(count)
    centre = covariance @ information @ starts[0]  # shrunk by the prior, or chains would never reach a tight one
    thetas = prior.inside(
        centre + rng.standard_normal((_GROUPS * NARROW, count)) @ np.linalg.cholesky(covariance).T, rng
    )
    later, maps = thetas, joint.field(starts[0]).held_state(NARROW)
    groups = [_Group(part, maps, int(rng.integers(2**63))) for part in np.split(thetas, _GROUPS)]
    with progress.task("Training the proposal", len(_TRAINING)) as report:
        for number, steps in enumerate(_TRAINING, 1):
            sweeps = _sweeps(joint, later, options, int(rng.integers(2**63)))
            walk = _Walk(
                joint,
                prior,
                scale * np.linalg.cholesky(covariance),
                sweeps,
                later.mean(axis=0),
                np.sqrt(np.diag(covariance)),
            )
            chains = ExchangeChains(walk, groups, run)
            trace = chains.advance(steps * math.ceil(count / 4))
            groups = chains.groups
            later = trace[:, trace.shape[1] // 2 :].reshape(-1, count)
            covariance = 0.9 * np.atleast_2d(np.cov(later, rowvar=False)) + 0.1 * covariance
            scale *= float(np.clip(np.sqrt(acceptance(trace) / _ACCEPTANCE), 0.5, 1.2))
            report(number)
    chains.walk = replace(
        walk,
        jump=scale * np.linalg.cholesky(covariance),
        centre=later.mean(axis=0),
        spread=np.sqrt(np.diag(covariance)),
    )
    if options.algorithm == "moller":
        chains.walk = replace(chains.walk, anchor=np.tile(later.mean(axis=0), (NARROW, 1)))
        chains.advance(_TRAINING[-1])
    return chains
