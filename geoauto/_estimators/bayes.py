"""Posterior draws by the exchange algorithm (Murray, Ghahramani and MacKay 2006) or Moller et al.'s (2006).

Each lane of the sampler carries its own chain, so one perfect draw serves eight proposals.
"""

import math
from dataclasses import dataclass, replace
from functools import partial

import numpy as np

from geoauto import _notes, _progress
from geoauto._errors import ConvergenceWarning, GeoautoError, InferenceWarning
from geoauto._estimators.estimate import Estimate, Run, inverse_information
from geoauto._estimators.starting import pseudolikelihood_starts
from geoauto._model.joint import Joint
from geoauto._model.model import Model
from geoauto._options import Bayes
from geoauto._sampling import gibbs, mixing, perfect, plan, streams
from geoauto._sampling.batch import Batch
from geoauto._sampling.field import NARROW, Field

_GROUPS = 2
_TRAINING = (100, 100, 200, 300)
_KEPT_PER_CHAIN = 1000
_ACCEPTANCE = 0.2
_GIBBS_SWEEPS, _MAX_SWEEPS = 100, 10_000
_TOO_SLOW = (
    "Perfect draws are unaffordable at some values of eta that the posterior reaches, so exact Bayes is out of reach. "
    "Pass approximate (Bayes(approximate=True) in Python) for a Gibbs-based approximation, or use method mcml. "
    "On a small map, where only the tails go that far, eta_bounds can rule them out."
)


@dataclass(frozen=True)
class _Prior:
    """Independent normals, cut off at bounds; an infinite sd makes one uniform."""

    sd: np.ndarray
    low: np.ndarray
    high: np.ndarray

    @classmethod
    def of(cls, model: Model, options: Bayes) -> "_Prior":
        graph = model.graph
        is_eta = np.array([False] * len(model.columns) + [not lag for lag in graph.lags])
        eta_sd = np.inf if options.eta_bounds else options.eta_sd or 8 / max(graph.mean_weighted_degree, 1e-300)
        low, high = options.eta_bounds or (-np.inf, np.inf)
        return cls(
            np.where(is_eta, eta_sd, options.coefficient_sd),
            np.where(is_eta, low, -np.inf),
            np.where(is_eta, high, np.inf),
        )

    def allows(self, thetas: np.ndarray) -> np.ndarray:
        return np.logical_and.reduce((thetas > self.low) & (thetas < self.high), axis=1)

    def log_density(self, thetas: np.ndarray) -> np.ndarray:
        return -0.5 * ((thetas / self.sd) ** 2).sum(axis=1)

    def inside(self, thetas: np.ndarray, rng: np.random.Generator) -> np.ndarray:
        margin = np.where(np.isfinite(self.low), np.nan_to_num(self.high - self.low), 0) * rng.uniform(
            0.01, 0.05, thetas.shape
        )
        return np.clip(thetas, self.low + margin, self.high - margin)


@dataclass(frozen=True)
class _Walk:
    """How chains step. Moller's algorithm has an `anchor`, where its auxiliary map's law is fixed."""

    joint: Joint
    prior: _Prior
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


def _energy(joint: Joint, field: Field, state: np.ndarray) -> np.ndarray:
    """Q of each lane's map under that lane's parameters."""
    batch = Batch.of_state(state, NARROW)
    return joint.site_sums(batch, field.h) + (joint.pair_sums(batch) * field.eta.T).sum(axis=1)


def _draw(walk: _Walk, field: Field, start: np.ndarray, seed: int) -> np.ndarray:
    if walk.sweeps is None:
        state = start.copy()
        gibbs.sweep(field, field.stages[0], state, streams.open_streams(seed, 0, NARROW), _GIBBS_SWEEPS)
        return state
    try:
        return perfect.draw(field, seed, 0, NARROW, walk.sweeps, _MAX_SWEEPS)
    except perfect.TooSlowError as error:  # rejecting the proposal instead would bias the posterior
        raise GeoautoError(_TOO_SLOW) from error


def _run(walk: _Walk, steps: int, group: _Group) -> tuple[_Group, np.ndarray]:
    """Advance a group; return it with its parameters as [chain, step, parameter]."""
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
    return _Group(thetas, maps, int(rng.integers(2**63)), auxiliary), np.stack(trace, axis=1)


def _advance(walk: _Walk, groups: list[_Group], steps: int, run: Run) -> tuple[list[_Group], np.ndarray]:
    results = run.runner.map(partial(_run, walk, steps), groups, "Bayes")
    return [group for group, _ in results], np.concatenate([trace for _, trace in results])


def _acceptance(trace: np.ndarray) -> float:
    return float(np.diff(trace, axis=1).any(axis=2).mean())


def _sweeps(joint: Joint, thetas: np.ndarray, options: Bayes, seed: int) -> int | None:
    """How far back perfect draws start; None for the approximation."""
    if options.approximate:
        return None
    sweeps = plan.affordable_sweeps(joint.field(thetas.mean(axis=0)), seed)
    if sweeps is None:
        raise GeoautoError(_TOO_SLOW)
    return sweeps


def _trained(model: Model, options: Bayes, run: Run) -> tuple[_Walk, list[_Group]]:
    """Chains that have forgotten their start, and a proposal learnt from them by the exchange algorithm."""
    joint, prior = Joint.of(model, ~model.held), _Prior.of(model, options)
    starts, information = pseudolikelihood_starts(model, finite_anyway=True)
    rng, count = np.random.default_rng(streams.derive(run.seed, "bayes")), len(information)
    covariance, scale = inverse_information(information + np.diag(prior.sd**-2.0))[0], 1.7 / math.sqrt(count)
    thetas = prior.inside(
        starts[0] + rng.standard_normal((_GROUPS * NARROW, count)) @ np.linalg.cholesky(covariance).T, rng
    )
    later, maps = thetas, joint.field(starts[0]).held_state(NARROW)
    groups = [_Group(part, maps, int(rng.integers(2**63))) for part in np.split(thetas, _GROUPS)]
    with _progress.task("Training the proposal", len(_TRAINING)) as report:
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
            groups, trace = _advance(walk, groups, steps * math.ceil(count / 4), run)
            later = trace[:, trace.shape[1] // 2 :].reshape(-1, count)
            covariance = 0.9 * np.atleast_2d(np.cov(later, rowvar=False)) + 0.1 * covariance
            scale *= float(np.clip(np.sqrt(_acceptance(trace) / _ACCEPTANCE), 0.5, 1.2))
            report(number)
    walk = replace(
        walk,
        jump=scale * np.linalg.cholesky(covariance),
        centre=later.mean(axis=0),
        spread=np.sqrt(np.diag(covariance)),
    )
    if options.algorithm == "moller":
        walk = replace(walk, anchor=np.tile(later.mean(axis=0), (NARROW, 1)))
        groups = _advance(walk, groups, _TRAINING[-1], run)[0]
    return walk, groups


def estimate(model: Model, options: Bayes, run: Run) -> Estimate:
    """The posterior mean, once every parameter has the effective size asked for and the chains agree."""
    walk, groups = _trained(model, options, run)
    traces, steps, converged = list[np.ndarray](), 0, False
    with _progress.task("Sampling the posterior", options.effective_size) as report:
        while not converged and steps < options.max_steps:
            more = min(max(250, steps // 8), options.max_steps - steps)
            groups, trace = _advance(walk, groups, more, run)
            traces, steps = [*traces, trace], steps + more
            samples = np.concatenate(traces, axis=1)[:, :: math.ceil(steps / _KEPT_PER_CHAIN)]
            sizes, r_hats = mixing.effective_size(samples), mixing.r_hat(samples)
            converged = bool(sizes.min() >= options.effective_size and r_hats.max() < 1.02 and _acceptance(samples) > 0)
            report(sizes.min())
    flat = samples.reshape(-1, len(sizes))
    _advise(model, walk.prior, flat, options)
    if not converged:
        _notes.warn(
            ConvergenceWarning,
            f"The posterior chains did not converge in {steps:,} steps: the effective size is {sizes.min():.0f} and "
            f"R-hat {r_hats.max():.3f}. "
            f"Raise max_steps{', or use the exchange algorithm' * (walk.anchor is not None)}.",
        )
    covariance = np.atleast_2d(np.cov(flat, rowvar=False))
    details = {
        "variant": options.algorithm + ", APPROXIMATE" * options.approximate,
        "sampler": "gibbs" if options.approximate else "perfect",
        "steps": steps,
        "acceptance": _acceptance(np.concatenate(traces, axis=1)),
    }
    return Estimate(
        flat.mean(axis=0), converged, covariance, covariance / sizes.min(), samples=samples, details=details
    )


def _advise(model: Model, prior: _Prior, thetas: np.ndarray, options: Bayes) -> None:
    if options.approximate:
        _notes.warn(
            InferenceWarning,
            f"This posterior is approximate: {_GIBBS_SWEEPS} Gibbs sweeps stood in for each perfect draw.",
        )
    room = np.minimum(thetas.mean(axis=0) - prior.low, prior.high - thetas.mean(axis=0))
    for name in np.array(model.names)[room < 2 * thetas.std(axis=0)]:
        _notes.warn(InferenceWarning, f"The posterior of {name} piles up at a bound of its prior. Widen eta_bounds.")
