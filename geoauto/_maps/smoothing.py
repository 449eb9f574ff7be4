"""Unobserved sites in a series, given the slices after them as well as those before.

A later slice weighs a past by its likelihood, whose normalising constant depends on that past. The constant is taken
as a product over sites, each at its marginal probability. Without links inside a slice, that is exact.
"""

from dataclasses import dataclass, replace
from functools import cached_property, partial

import numpy as np
from scipy import sparse
from scipy.special import expit, logit

from geoauto._maps.settings import Sampling
from geoauto._model.joint import Joint
from geoauto._model.model import Model
from geoauto._runtime.compiling import inlined, kernel
from geoauto._runtime.runner import checkpoint
from geoauto._sampling import plan, streams
from geoauto._sampling.averaging import USUAL_ERROR, Averager
from geoauto._sampling.batch import Batch
from geoauto._sampling.drawing import Drawing
from geoauto._sampling.plan import Plan
from geoauto._study.assembly import Piece

_CHAINS, _CHAINS_FOR_TOTALS = 64, 16
_BURN_IN, _FEWEST_SWEEPS, _MOST_SWEEPS = 30, 16, 512
_STEP = 0.15  # in a standardised parameter, for its gradient

# A sparse matrix as kernels take it: indptr, indices and values.
_Rows = tuple[np.ndarray, np.ndarray, np.ndarray]


@dataclass(frozen=True, eq=False)
class Smoothed:
    """Gibbs sweeps over the unobserved sites, from starts that were drawn forward in time."""

    piece: Piece
    theta: np.ndarray
    sampling: Sampling

    @cached_property
    def _drawing(self) -> Drawing:
        field, seed = self.piece.model.field(self.theta, self.piece.model.observed), self.sampling.seed
        return Drawing(field, plan.choose(field, self.sampling.sampler, seed), seed)

    @property
    def plan(self) -> Plan:
        return self._drawing.plan

    @cached_property
    def estimate(self) -> tuple[np.ndarray, np.ndarray]:
        goal, hidden = self.sampling.goal, ~self.piece.model.observed[self._uncertain]
        means = self._chain_means(_CHAINS, max(_FEWEST_SWEEPS, (goal.draws or 0) // _CHAINS), self.theta)
        excess = means[:, hidden].var(axis=0).mean() / (_CHAINS - 1) / (goal.error or USUAL_ERROR) ** 2
        if goal.draws is None and excess > 1:
            sweeps = int(1.2 * excess * _FEWEST_SWEEPS)
            means = self._chain_means(_CHAINS, sweeps if goal.error else min(sweeps, _MOST_SWEEPS), self.theta)
        mean, error = expit(self.piece.model.logits(self.theta)), np.zeros(self.piece.model.size)
        mean[self._uncertain], error[self._uncertain] = means.mean(axis=0), means.std(axis=0) / np.sqrt(_CHAINS - 1)
        return mean, error

    def gradients(self, draws: int) -> np.ndarray:
        steps = _STEP * np.eye(len(self.theta))
        return np.array([self.at(self.theta + step) - self.at(self.theta - step) for step in steps]) / (2 * _STEP)

    def at(self, theta: np.ndarray) -> np.ndarray:
        mean = expit(self.piece.model.logits(theta))
        mean[self._uncertain] = self._chain_means(_CHAINS_FOR_TOTALS, _FEWEST_SWEEPS, theta).mean(axis=0)
        return mean

    @cached_property
    def _uncertain(self) -> np.ndarray:
        """The unobserved sites, and those whose logit depends on one."""
        model = self.piece.model
        return np.union1d(np.flatnonzero(~model.observed), model.graph.source[~model.observed[model.graph.indices]])

    @cached_property
    def _starts(self) -> np.ndarray:
        return np.concatenate(self._drawing.collect(_CHAINS, Batch.unpack, self.sampling.runner, "Simulating"))

    @cached_property
    def _pull_of_neighbours(self) -> np.ndarray:
        """What its own slice adds to each site's marginal logit, with the unobserved past halfway between 0 and 1."""
        model, theta = self.piece.model, self.theta
        if model.graph.lagged.all():
            return np.zeros(model.size)
        joint = Joint.of(model, ~model.held)
        past = _links(model, theta, model.graph.lagged)
        field = joint.field(theta)
        field = replace(field, h=field.h + (past @ (0.5 * ~model.observed))[joint.members])
        averager = Averager(field, self.sampling.sampler, streams.derive(self.sampling.seed, "smoothing"))
        marginal = np.full(model.size, 0.5)
        marginal[joint.members] = averager.average(self.sampling.goal)[0]
        alone = model.site_terms(theta) + past @ np.where(model.observed, model.y, 0.5)
        return logit(np.clip(marginal, 1e-6, 1 - 1e-6)) - alone

    def _chain_means(self, chains: int, sweeps: int, theta: np.ndarray) -> np.ndarray:
        """[chain, uncertain site]."""
        model = self.piece.model
        graph, h = model.graph, model.site_terms(theta)
        past = _links(model, theta, graph.lagged & ~self.piece.to_hold[graph.source])
        links, futures = _rows(_links(model, theta, np.ones_like(graph.lagged))), _rows(past.T.tocsr())
        run = partial(_sweeps, h, links, futures, self._uncertain, ~model.observed)
        means = []
        for chain, start in enumerate(self._starts[:chains]):
            checkpoint()
            key = np.uint64(streams.derive(self.sampling.seed, "smoothing", chain))
            means.append(run(start.copy(), h + self._pull_of_neighbours + past @ start, key, sweeps))
        return np.array(means)


def _links(model: Model, theta: np.ndarray, chosen: np.ndarray) -> sparse.csr_array:
    graph = model.graph
    return graph.matrix(theta[len(model.columns) :][graph.kind] * graph.weight * chosen)


def _rows(matrix: sparse.csr_array) -> _Rows:
    return matrix.indptr.astype(np.int64), matrix.indices.astype(np.int64), matrix.data


@inlined
def _softplus(value: float) -> float:
    return max(value, 0.0) + np.log1p(np.exp(-abs(value)))


@kernel
def _sweeps(
    h: np.ndarray,
    links: _Rows,
    futures: _Rows,
    sites: np.ndarray,
    hidden: np.ndarray,
    y: np.ndarray,
    marginal_logit: np.ndarray,
    key: np.uint64,
    sweeps: int,
) -> np.ndarray:
    means = np.zeros(len(sites))
    for sweep in range(_BURN_IN + sweeps):
        for number, site in enumerate(sites):
            value = h[site]
            for entry in range(links[0][site], links[0][site + 1]):
                value += links[2][entry] * y[links[1][entry]]
            later = range(futures[0][site], futures[0][site + 1] if hidden[site] else 0)
            for entry in later:
                other, coupling = futures[1][entry], futures[2][entry]
                if_zero = marginal_logit[other] - coupling * y[site]
                value += coupling * y[other] - _softplus(if_zero + coupling) + _softplus(if_zero)
            probability = 1 / (1 + np.exp(-value))
            means[number] += probability / sweeps * (sweep >= _BURN_IN)
            if hidden[site]:
                uniform = np.int64(streams.scramble(key, sweep * len(sites) + number) >> np.uint64(11)) * 2.0**-53
                change = np.int64(uniform < probability) - np.int64(y[site])
                y[site] += change
                for entry in later:
                    marginal_logit[futures[1][entry]] += futures[2][entry] * change
    return means
