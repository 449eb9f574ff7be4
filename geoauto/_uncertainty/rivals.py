"""What other maxima add to block errors.

On a patchy map the centered model has maxima of nearly equal height whose slopes differ even in sign. Another map
of the same landscape could as well prefer one of those, which no derivative at the best one can show.
"""

from functools import partial

import numpy as np

from geoauto._graph.partitions import Partitions
from geoauto._model.model import Model, SumOverTerms
from geoauto._solvers.newton import in_contention

_ENUMERATED_BLOCKS = 12


def scatter(terms: SumOverTerms, theta: np.ndarray, maxima: np.ndarray | None, partitions: Partitions) -> np.ndarray:
    """The mean square distance from `theta` to the maximum that a random half of the blocks prefers.

    `maxima` are rows of a value and its parameters. Only a `theta` at or near the best one gets this allowance: a
    user who starts from another has chosen it.
    """
    nothing = np.zeros((len(theta), len(theta)))
    if maxima is None or np.abs(maxima[:, 1:] - theta).max(axis=1).argmin() != 0:
        return nothing
    close = maxima[in_contention(maxima[:, 0]), 1:]
    if len(close) < 2:
        return nothing
    (by_atom,) = terms.total(partial(_values, thetas=close, partitions=partitions), "Weighing the maxima")
    shares = np.mean([_wins(np.array([np.bincount(way, row) for row in by_atom])) for way in partitions.blocks], axis=0)
    distances = close - close[0]
    return distances.T * shares @ distances


def _values(model: Model, thetas: np.ndarray, partitions: Partitions) -> tuple[np.ndarray]:
    """The log pseudolikelihood as [maximum, atom]."""
    atoms, signs = partitions.atoms(model.layout), 1 - 2.0 * model.y
    losses = (np.logaddexp(0, signs * model.logits(theta)) * model.terms for theta in thetas)
    return (-np.array([np.bincount(atoms, loss, partitions.n_atoms) for loss in losses]),)


def _wins(values: np.ndarray) -> np.ndarray:
    """From [maximum, block] values, the share of all subsets of the blocks in which each maximum is the highest."""
    values = values[:, values.any(axis=0)]
    values = values[:, np.argsort(values[0] - values[1])]  # so that the numbering of the blocks cannot matter
    count = values.shape[1]
    if count <= _ENUMERATED_BLOCKS:
        subsets = np.arange(1, 2**count) >> np.arange(count)[:, None] & 1
    else:
        subsets = np.random.default_rng(0).integers(0, 2, (count, 1000), np.int8)
    return np.bincount((values @ subsets).argmax(axis=0), minlength=len(values)) / subsets.shape[1]
