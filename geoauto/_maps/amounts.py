"""Meeting a stated amount of change: in expectation, and site by site."""

from collections.abc import Callable
from dataclasses import dataclass

import numpy as np
from scipy.special import expit, logit

from geoauto._runtime.errors import GeoautoError
from geoauto._sampling import streams

_NEARLY_CERTAIN = 1e-12
_CLOSE, _MOST_TRIES = 0.01, 8  # on the log-odds scale of the total


def shifted_to(probabilities: np.ndarray, total: float) -> np.ndarray:
    """The probabilities after the one shift of their log odds that makes them add up to `total`."""
    from scipy.optimize import brentq

    if not 0 < total < len(probabilities):
        return np.full(len(probabilities), float(total > 0))
    logits = logit(np.clip(probabilities, _NEARLY_CERTAIN, 1 - _NEARLY_CERTAIN))
    return expit(logits + brentq(lambda shift: expit(logits + shift).sum() - total, -80, 80, xtol=1e-10))


def intercept_for(total_at: Callable[[float], float], total: float, sites: int) -> float:
    """The shift of the intercept at which about `total` of the `sites` are 1. Neighbours amplify it, so it is tried."""

    def miss(shift: float) -> float:
        shares = np.clip([total_at(shift) / sites, total / sites], _NEARLY_CERTAIN, 1 - _NEARLY_CERTAIN)
        return float(logit(shares[0]) - logit(shares[1]))

    shift, missed, slope = 0.0, miss(0.0), 1.5
    for _ in range(_MOST_TRIES):
        if abs(missed) < _CLOSE:
            break
        step, earlier = -missed / slope, missed
        shift += step
        missed = miss(shift)
        slope = max((missed - earlier) / step, 1.0)
    return shift


def likeliest(probabilities: np.ndarray, count: float, seed: int) -> np.ndarray:
    """Marks the `count` highest. Ties go by lot, or they would all fall at one end of the map."""
    count = int(np.clip(round(count), 0, len(probabilities)))
    if not count:
        return np.zeros(len(probabilities), bool)
    lowest = np.partition(probabilities, -count)[-count]
    chosen, tied = probabilities > lowest, np.flatnonzero(probabilities == lowest)
    chosen[
        np.random.default_rng(streams.derive(seed, "ties")).choice(
            tied, count - np.count_nonzero(chosen), replace=False
        )
    ] = True
    return chosen


@dataclass(frozen=True, eq=False)
class Candidates:
    """The sites of a forecast, each with its unit's `last` observed value and its steps `ahead`, counted from 0.

    `start` is as in a Spec.
    """

    last: np.ndarray
    excluded: np.ndarray
    unit: np.ndarray
    ahead: np.ndarray
    start: int | None

    @property
    def free(self) -> np.ndarray:
        """The sites that may change."""
        return ~self.excluded & (np.isfinite(self.last) if self.start is None else self.last == self.start)

    def net_gain(self, amount: float) -> float:
        """An amount of change as a rise in the number of ones."""
        values = self.last[self.free & (self.ahead == 0)]
        ones, zeros = int(values.sum()), int(len(values) - values.sum())
        low, high = {None: (-ones, zeros), 0: (0, zeros), 1: (0, ones)}[self.start]
        if not low <= amount <= high:
            raise GeoautoError(
                f"amount is a number of sites, and {len(values):,} can change, so it must lie between {low:,} and "
                f"{high:,}, not {amount:g}. For an area, divide by that of one cell."
            )
        return -amount if self.start == 1 else amount

    def allocated(self, forecast: np.ndarray, gain: float, seed: int) -> np.ndarray:
        """The likeliest sites are 1, with `gain` more of them in each step. Under one-way change none goes back."""
        allocated, free = np.where(np.isnan(forecast), np.nan, self.last), self.free & np.isfinite(forecast)
        changed = np.zeros(self.unit.max() + 1, bool)
        for ahead in range(int(self.ahead.max()) + 1):
            sites = np.flatnonzero(free & (self.ahead == ahead))
            rank = forecast[sites]
            if self.start is not None:
                rank = np.where(changed[self.unit[sites]], -np.inf if self.start else np.inf, rank)
            allocated[sites] = likeliest(rank, self.last[sites].sum() + (ahead + 1) * gain, seed)
            changed[self.unit[sites]] = allocated[sites] != self.last[sites]
        return allocated
