"""Block errors: how far the estimate moves when one compact block of the map is left out.

With block sums s_g of the scores and I_g of the information, one Newton step gives the change
d_g = (I - I_g)^-1 s_g, and the covariance is (G - 1) / G times the sum of d_g d_g'. It is averaged over the
ways of cutting the map.
"""

from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np
from scipy import sparse
from scipy.special import chdtri

from geoauto._graph.partitions import USUAL_BLOCKS, Partitions
from geoauto._runtime import notes
from geoauto._runtime.errors import InferenceWarning, listing
from geoauto._uncertainty.sums import Sums

_HIGHEST_LEVERAGE = 0.99  # at 1 a block holds all the evidence on some combination, and nothing can check it
_CONFINED = 20.0  # the growth of a variance, on leaving one block out, at which an effect belongs to that place
_CLEARLY_NARROW = 1.5
_FALSE_ALARMS = 0.01


@dataclass(frozen=True, eq=False)
class Jackknife:
    """The covariance from `count` blocks.

    By reported parameter: `inflation` is what its variance is multiplied by even where the model is true, because
    blocks hold unequal shares of the evidence; `evenness` is the number of equal blocks that those shares are
    worth; and `confinement` is the most that leaving out one block multiplies its variance by.
    """

    covariance: np.ndarray
    count: int
    inflation: np.ndarray
    evenness: np.ndarray
    confinement: np.ndarray


def jackknife(sums: Sums, partitions: Partitions, to_user: np.ndarray, bread: np.ndarray | None = None) -> Jackknife:
    """`bread` turns a score into a change of the estimate. By default it is the inverse of the information."""
    values, vectors = np.linalg.eigh(sums.information.sum(axis=0))
    roots = np.sqrt(np.maximum(values, 1e-15 * values[-1]))
    whiten = vectors / roots
    to_change = whiten if bread is None else bread @ (vectors * roots)
    reported = to_user @ whiten
    covariances, counts, growths = [], [], []
    for sites, scores, information in _by_block(sums, partitions):
        shares, scores = whiten.T @ information @ whiten, scores @ whiten
        scores -= shares @ scores.sum(axis=0)  # they add up to zero only at the plain maximum
        leverages, directions = np.linalg.eigh(shares)
        gains = 1 / (1 - np.clip(leverages, 0, _HIGHEST_LEVERAGE))
        along = gains * np.einsum("gab,ga->gb", directions, scores)
        changes = np.einsum("gab,gb->ga", directions, along) @ to_change.T
        counts.append(_effective_count(sites))
        covariances.append((1 - 1 / len(sites)) * changes.T @ changes)
        growths.append(np.einsum("gab,gb->ga", (reported @ directions) ** 2, gains - 1) / (reported**2).sum(axis=1))
    return Jackknife(
        np.mean(covariances, axis=0),
        min(counts),
        np.mean([(1 - 1 / len(growth)) * growth.sum(axis=0) for growth in growths], axis=0),
        np.mean([growth.sum(axis=0) ** 2 / (growth**2).sum(axis=0) for growth in growths], axis=0),
        1 + np.max([growth.max(axis=0) for growth in growths], axis=0),
    )


def _by_block(sums: Sums, partitions: Partitions) -> list[tuple[np.ndarray, np.ndarray, np.ndarray]]:
    """The sites, scores and information of the blocks that have terms, for the ways that have the most such blocks."""
    ways, size = [], sums.scores.shape[1]
    for blocks in partitions.blocks:
        atoms = np.flatnonzero(np.bincount(blocks, sums.sites)[blocks])
        atoms = atoms[np.argsort(blocks[atoms], kind="stable")]
        bounds = np.flatnonzero(np.diff(blocks[atoms], prepend=-1, append=-1))
        adder = sparse.csr_array((np.ones(len(atoms)), atoms, bounds), shape=(len(bounds) - 1, len(blocks)))
        information = (adder @ sums.information.reshape(len(blocks), -1)).reshape(-1, size, size)
        ways.append((adder @ sums.sites, adder @ sums.scores, information))
    most = max(len(sites) for sites, _, _ in ways)
    return [way for way in ways if len(way[0]) == most]


def _effective_count(sites: np.ndarray) -> int:
    """Separate components, unlike blocks that we cut, can be of very unequal sizes, and are then worth fewer."""
    equal_blocks = round(sites.sum() ** 2 / (sites @ sites))
    return len(sites) if equal_blocks >= 0.75 * len(sites) or len(sites) <= USUAL_BLOCKS else equal_blocks


def warn_of_confined_effects(found: Jackknife, names: Sequence[str]) -> None:
    """Name the parameters whose evidence lies in one block, as that of a class in one corner does."""
    confined = [name for name, growth in zip(names, found.confinement, strict=True) if growth > _CONFINED]
    if confined := [name for name in confined if name != "Intercept"]:
        notes.warn(
            InferenceWarning,
            f"Nearly all the evidence on {listing(confined)} lies in one of the {found.count} blocks, so such an "
            "effect cannot be told from whatever else is special about that place, and its interval cannot allow for "
            "that. Merge a class that occurs in one place only, or read its effect as that of the place.",
        )


def clearly_wider(found: Jackknife, factors: np.ndarray) -> np.ndarray:
    """Which ratios of a block error to one that trusts the model are larger than chance explains."""
    freedom = np.maximum(np.minimum(found.evenness, found.count) - 1, 1)
    by_chance = np.maximum(found.inflation, 1) * chdtri(freedom, _FALSE_ALARMS / len(factors)) / freedom
    return factors > np.maximum(np.sqrt(by_chance), _CLEARLY_NARROW)
