"""Answers by brute force, written without the product's kernels."""

import itertools

import numpy as np
from scipy import stats
from scipy.special import expit, logsumexp


def all_maps(size):
    """Every 0/1 map; row number k has the bits of k, site 0 lowest."""
    return np.array(list(itertools.product([0, 1], repeat=size)))[:, ::-1]


def site_terms(linear, coupling, centering):
    centre = {"centered": expit(linear), "symmetric": 0.5 + 0 * linear, "traditional": 0 * linear}[centering]
    return linear - coupling @ centre


def law(h, coupling, held=None):
    """The probability of each of `all_maps`; `held` maps sites to their values."""
    maps = all_maps(len(h))
    energy = maps @ h + np.einsum("mi,ij,mj->m", maps, coupling, maps) / 2
    for site, value in (held or {}).items():
        energy[maps[:, site] != value] = -np.inf
    return np.exp(energy - logsumexp(energy))


def chi_square(draws, probabilities):
    """The p-value of [draw, site] maps under a law, with rare maps pooled."""
    codes = np.asarray(draws).astype(int) @ (1 << np.arange(draws.shape[1]))
    counts, expected = np.bincount(codes, minlength=len(probabilities)), probabilities * len(draws)
    assert not counts[probabilities == 0].any()
    common = expected >= 8
    counts, expected = (np.append(values[common], values[~common].sum()) for values in (counts, expected))
    return stats.chisquare(counts[expected > 0], expected[expected > 0]).pvalue


def random_weights(rng, size, density=0.45):
    upper = np.triu(rng.uniform(0.3, 1.6, (size, size)) * (rng.random((size, size)) < density), 1)
    return upper + upper.T


def energies(maps, h, coupling):
    return maps @ h + ((maps @ coupling) * maps).sum(axis=1) / 2
