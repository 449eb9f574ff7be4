"""Scores and information summed by place: all that the sandwich and block errors need of the data."""

from functools import partial
from typing import NamedTuple

import numpy as np
from scipy.special import expit

from geoauto._formula.sparse_matrix import Matrix, SparseMatrix
from geoauto._graph.partitions import Partitions
from geoauto._model import kernels, many_columns
from geoauto._model.joint import Joint
from geoauto._model.model import Model, SumOverTerms
from geoauto._options.samplers import Auto
from geoauto._sampling import plan, streams
from geoauto._sampling.batch import Batch
from geoauto._sampling.drawing import Drawing
from geoauto._solvers.estimate import Run

_SITE_DRAWS = 4e6  # sites times draws; even the fewest draws add under 2% to a variance
_FEWEST_DRAWS, _MOST_DRAWS = 64, 4096


class Sums(NamedTuple):
    """By atom: the number of `sites`, their `scores` and their `information`.

    `middle` is the sandwich's, and `curvature` is what the centered model's Hessian has beside the information.
    """

    sites: np.ndarray
    scores: np.ndarray
    information: np.ndarray
    middle: np.ndarray
    curvature: np.ndarray

    def of_parameters(self, kept: np.ndarray) -> "Sums":
        if kept.all():
            return self
        rows, columns = np.ix_(kept, kept)
        return Sums(
            self.sites,
            self.scores[:, kept],
            self.information[:, rows, columns],
            self.middle[rows, columns],
            self.curvature[rows, columns],
        )


def of_pseudolikelihood(terms: SumOverTerms, theta: np.ndarray, partitions: Partitions) -> Sums:
    """One pass over the terms."""
    return terms.total(partial(_of_part, theta=theta, partitions=partitions), "Standard errors")


def _of_part(model: Model, theta: np.ndarray, partitions: Partitions) -> Sums:
    logit, gradients = model.compact_gradients(theta)
    p, atoms = expit(logit), partitions.atoms(model.layout)
    residual = (model.y - p) * model.scored
    scores, information = _by_group(
        gradients, residual * model.terms, p * (1 - p) * model.terms, atoms, partitions.n_atoms
    )
    middle = _middle(model, gradients, residual)
    sites = np.bincount(atoms[model.terms], minlength=partitions.n_atoms)
    return Sums(sites, scores, information, (middle + middle.T) / 2, model.curvature(theta, residual * model.terms))


def _by_group(
    gradients: Matrix, residual: np.ndarray, variance: np.ndarray, group: np.ndarray, groups: int
) -> tuple[np.ndarray, np.ndarray]:
    if isinstance(gradients, SparseMatrix):
        return many_columns.sums_by_group(gradients, residual, variance, group, groups)
    return kernels.sums_by_group(gradients, residual, variance, group, groups)


def _middle(model: Model, gradients: Matrix, residual: np.ndarray) -> np.ndarray:
    """Each term's score times those of itself and its neighbours. The gradients may be overwritten."""
    if isinstance(gradients, SparseMatrix):
        return many_columns.neighbour_products(gradients, residual * model.terms, residual, model.graph.adjacency)
    gradients *= residual
    around = kernels.neighbour_sums(model.links, np.array(model.graph.lags, int) == 0, gradients)
    gradients *= model.terms
    return np.einsum("ai,bi->ab", gradients, around)


def of_likelihood(model: Model, theta: np.ndarray, partitions: Partitions, run: Run) -> Sums:
    """A site's score is its statistics as observed, less their mean over maps drawn from the fit.

    A link's statistic is shared between its ends. The information is the pseudolikelihood's: it only has to say how
    much of the evidence on each parameter a block holds.
    """
    joint, atoms = Joint.of(model, ~model.held), partitions.atoms(model.layout)
    graph, seen = joint.graph, model.observed[joint.members]
    draws = int(np.clip(_SITE_DRAWS / np.count_nonzero(seen), _FEWEST_DRAWS, _MOST_DRAWS))
    site_means, link_means = _means(joint, theta, None, draws, run)
    if seen.all():
        sites, links = joint.y, joint.y[graph.source] * joint.y[graph.indices]
    else:
        sites, links = _means(joint, theta, seen, draws, run)
    surplus = sites - site_means
    # The last two terms cancel over a link. They give each end the part that its own value explains.
    shares = links - link_means
    shares += site_means[graph.indices] * surplus[graph.source] - site_means[graph.source] * surplus[graph.indices]
    by_site = joint.jacobian(theta) * surplus
    np.add.at(by_site, (len(model.columns) + graph.kind.astype(np.int64), graph.source), graph.weight * shares / 2)
    scores = np.column_stack([np.bincount(atoms[joint.members], row, partitions.n_atoms) for row in by_site])

    logit, gradients = model.compact_gradients(theta)
    explained = model.observed & ~model.held
    variance = expit(logit) * expit(-logit) * explained
    information = _by_group(gradients, variance, variance, atoms, partitions.n_atoms)[1]
    counts = np.bincount(atoms[explained], minlength=partitions.n_atoms)
    return Sums(counts, scores, information, information.sum(axis=0), np.zeros_like(information[0]))


def _means(
    joint: Joint, theta: np.ndarray, held: np.ndarray | None, draws: int, run: Run
) -> tuple[np.ndarray, np.ndarray]:
    """How often each member is 1, and how often both ends of each entry of the graph are."""
    field, seed = joint.field(theta, held), streams.derive(run.seed, "block scores", int(held is None))
    sites = np.arange(joint.size)
    ends = np.concatenate([sites, joint.graph.source]), np.concatenate([sites, joint.graph.indices])
    counts = np.zeros(len(ends[0]))
    drawing = Drawing(field, plan.choose(field, Auto(), seed), seed)
    count_ones = partial(Batch.counts, first=ends[0], second=ends[1])
    drawing.feed(draws, count_ones, run.runner, "Block errors", counts.__iadd__)
    return counts[: joint.size] / draws, counts[joint.size :] / draws
