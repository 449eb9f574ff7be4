"""How well probabilities match responses, as sums that tiles and folds can add up."""

from typing import NamedTuple

import numpy as np

from geoauto._model.model import Model
from geoauto._record.statistics import Scores, Statistics
from geoauto._runtime.compiling import kernel
from geoauto._sampling.streams import scramble

_BINS, _WIDEST_LOGIT = 16_384, 16.0  # fine enough to give the AUC to four decimals
_CALIBRATION_GROUPS = 10


@kernel
def tally(logits: np.ndarray, y: np.ndarray, use: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    """Sites, ones and summed probability in narrow bins; and the absolute errors, squared errors and hits."""
    bins, sums = np.zeros((3, _BINS)), np.zeros(3)
    for site in range(len(y)):
        if use[site]:
            logit = min(max(logits[site], -36.0), 36.0)
            p = 1 / (1 + np.exp(-logit))
            at = min(max(int((logit / _WIDEST_LOGIT + 1) * (_BINS // 2)), 0), _BINS - 1)
            error = abs(y[site] - p)
            bins[0, at] += 1
            bins[1, at] += y[site]
            bins[2, at] += p
            sums[0] += error
            sums[1] += error * error
            sums[2] += (logit >= 0) == y[site]
    return bins, sums


def scores(bins: np.ndarray, sums: np.ndarray) -> Scores:
    """SAE, SSE and SCP as He, Zhou and Zhu (2003) define them, with the AUC. All are means over sites."""
    sites, ones, zeros = bins[0].sum(), bins[1], bins[0] - bins[1]
    pairs = ones.sum() * zeros.sum()
    auc = float(np.sum(ones * (np.cumsum(zeros) - zeros / 2)) / pairs) if pairs else None
    return {"sae": sums[0] / sites, "sse": sums[1] / sites, "scp": sums[2] / sites, "auc": auc}


def calibration(bins: np.ndarray) -> list[list[float]]:
    """Sites, mean probability and observed share in groups of about equal size."""
    group = ((np.cumsum(bins[0]) - bins[0] / 2) * _CALIBRATION_GROUPS / bins[0].sum()).astype(int)
    sites, ones, expected = (np.bincount(group, row) for row in bins)
    return [[n, e / n, o / n] for n, o, e in zip(sites.tolist(), ones.tolist(), expected.tolist(), strict=True) if n]


class Survey(NamedTuple):
    """All that `statistics` needs, as sums that add up over tiles. `bins` and `sums` are those of `tally`.

    `counts` holds the observed sites, the ones among them, and the ones that the independent map expects.
    """

    bins: np.ndarray
    sums: np.ndarray
    counts: np.ndarray
    identity: int
    log_pseudolikelihood: float
    information: np.ndarray


def survey(model: Model, theta: np.ndarray) -> Survey:
    """One part's share of what `statistics` needs."""
    at = model.derivatives(theta)
    seen = model.explained if model.halo is None else model.explained & ~model.halo
    identity = int(_identity(model.layout.rank, model.layout.step, model.y, seen & ~model.held))
    expected = model.independent(theta).sum(where=seen)
    counts = np.array([np.count_nonzero(seen), np.count_nonzero(model.y & seen), expected])
    bins, sums = tally(model.logits(theta), model.y, model.terms)
    return Survey(bins, sums, counts, identity, at.value[0], at.information[0])


def statistics(totals: Survey, covariance: np.ndarray) -> Statistics:
    """What a fit records about its own data."""
    sites, ones, expected = totals.counts
    result: Statistics = {
        "prevalence": ones / sites,
        "independent_mean": expected / sites,
        "identity": f"{totals.identity % 2**64:016x}",
    }
    if not totals.bins[0].any():
        return result
    return {
        **result,
        **scores(totals.bins, totals.sums),
        "site_log_pseudolikelihood": totals.log_pseudolikelihood,
        "clic": 2 * np.trace(totals.information @ covariance) - 2 * totals.log_pseudolikelihood,
        "calibration": calibration(totals.bins),
        "site_terms": int(totals.bins[0].sum()),
    }


@kernel
def _identity(rank: np.ndarray, step: np.ndarray, y: np.ndarray, use: np.ndarray) -> np.uint64:
    total = np.uint64(0)
    for site in range(len(y)):
        if use[site]:
            total += scramble(scramble(np.uint64(rank[site]), step[site]), y[site])
    return total
