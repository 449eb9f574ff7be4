"""Where to cut a probability map, and how well the cut matches the response. All from sums over tiles."""

from collections.abc import Iterator
from typing import NamedTuple, cast

import numpy as np
import pandas as pd
from scipy.special import logit

from geoauto._maps.aligned import scan
from geoauto._options.choices import THRESHOLD_RULES, Threshold
from geoauto._runtime.errors import GeoautoError, require_between
from geoauto._write.map import Map

_BINS, _WIDEST_LOGIT = 16_384, 16.0
GIVE_A_NUMBER = "Give the threshold as a number, such as the one that this rule finds on the fitted data."


class Cut(NamedTuple):
    """Yes is a probability of `threshold` or more. The counts are of the scored sites, and 0 without a response."""

    rule: str
    threshold: float
    ones: int
    zeros: int
    ones_found: int
    zeros_found: int

    @property
    def scores(self) -> dict[str, float]:
        """The true skill statistic is sensitivity + specificity - 1. A share of no sites is NaN."""
        sensitivity = self.ones_found / self.ones if self.ones else np.nan
        specificity = self.zeros_found / self.zeros if self.zeros else np.nan
        tss = sensitivity + specificity - 1
        return {"threshold": self.threshold, "sensitivity": sensitivity, "specificity": specificity, "tss": tss}

    @property
    def attributes(self) -> dict[str, str | int | float]:
        return {"rule": self.rule, **self.scores, "scored_sites": self.ones + self.zeros}


class OneOutcomeError(GeoautoError):
    """A rule has nothing to tell apart."""


def require_threshold(threshold: Threshold) -> None:
    if not isinstance(threshold, str):
        require_between("threshold", threshold, 0, 1)
    elif threshold not in THRESHOLD_RULES:
        raise GeoautoError(f"threshold cannot be {threshold!r}. Give tss, prevalence, or a number between 0 and 1.")


def find_cut(threshold: Threshold, probability: Map, response: Map | None) -> Cut:
    """`response` is blank at the sites that are not to be scored. A rule needs one."""
    if isinstance(threshold, str):
        rule, level = str(threshold), _by_rule(threshold, probability, cast("Map", response))
    else:
        rule, level = "given", float(threshold)
    counts = np.zeros(4, int)
    for p, y in _pairs(probability, response) if response else ():
        counts += np.bincount(2 * y + (p >= level), minlength=4)
    zeros_found, false_alarms, misses, ones_found = counts.tolist()
    return Cut(rule, level, ones_found + misses, zeros_found + false_alarms, ones_found, zeros_found)


def _by_rule(rule: str, probability: Map, response: Map) -> float:
    """Counts in narrow bins show where the best cut can lie; the values in those few bins then give it exactly.

    Of equally good cuts, the highest is taken.
    """
    bins = np.zeros((2, _BINS), np.int64)  # zeros and ones, from the highest probability down
    for p, y in _pairs(probability, response):
        bins += np.bincount(y * _BINS + _bin(p), minlength=2 * _BINS).reshape(2, _BINS)
    zeros, ones = bins.sum(axis=1)
    if not (zeros and ones):
        raise OneOutcomeError(
            f"The threshold {rule} needs sites of both kinds, and here {ones:,} are 1 and {zeros:,} are 0. "
            + GIVE_A_NUMBER
        )
    through = bins.cumsum(axis=1)
    above = through - bins
    if rule == "tss":  # times ones and zeros, so that ties are exact
        best_at_an_edge = (through[1] * zeros - through[0] * ones).max()
        searched = through[1] * zeros - above[0] * ones >= best_at_an_edge
    else:  # the bin in which the count of yes reaches the ones, and the last with any sites before it
        reaching = np.searchsorted(through.sum(axis=0), ones)
        searched = np.isin(np.arange(_BINS), np.flatnonzero(bins.any(axis=0)[: reaching + 1])[-2:])
    levels, counts = _distinct(probability, response, searched)
    called_yes = counts.cumsum(axis=1) + (bins * ~searched).cumsum(axis=1)[:, _bin(levels)]
    merit = called_yes[1] * zeros - called_yes[0] * ones if rule == "tss" else -np.abs(called_yes.sum(axis=0) - ones)
    return float(levels[merit.argmax()])


def _distinct(probability: Map, response: Map, searched: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    """The values in some bins from the highest down, and the zeros and ones at each."""
    tallies = []
    for p, y in _pairs(probability, response):
        kept = searched[_bin(p)]
        tallies.append(pd.DataFrame({"zeros": 1 - y[kept], "ones": y[kept]}).groupby(p[kept]).sum())
    table = pd.concat(tallies).groupby(level=0).sum()[::-1]
    return table.index.to_numpy(), table.to_numpy().T


def _pairs(probability: Map, response: Map) -> Iterator[tuple[np.ndarray, np.ndarray]]:
    for p, y in scan(probability, response):
        scored = np.isfinite(p) & np.isfinite(y)
        yield p[scored], y[scored].astype(np.int64)


def _bin(p: np.ndarray) -> np.ndarray:
    return np.clip((1 - logit(p) / _WIDEST_LOGIT) * (_BINS // 2), 0, _BINS - 1).astype(np.int64)
