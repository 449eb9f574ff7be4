"""Whether maps drawn from a fit resemble the observed one in prevalence and join count."""

from typing import NamedTuple

import numpy as np

from geoauto._graph.graph import Graph
from geoauto._runtime import notes
from geoauto._runtime.errors import DegeneracyWarning
from geoauto._sampling.batch import Batch
from geoauto._sampling.mixing import forgot_start

FEWEST_DRAWS = 16
_FAR_APART = 0.25  # a gap between the shares of ones that draws have


class Comparison(NamedTuple):
    """Ones and joins: as observed among `sites`, and their mean and standard deviation over the draws.

    Where chains settled in different places, `split` holds the share of ones in each. Where the marginal map scores
    clearly worse than the baseline's, `brier` holds the two Brier scores.
    """

    sites: int
    actual: list[float]
    mean: list[float]
    spread: list[float]
    split: list[float] | None = None
    brier: list[float] | None = None

    @property
    def alike(self) -> bool:
        gap = np.abs(np.subtract(self.actual, self.mean))
        # A count is at least as uncertain as one rare event, even if every draw agrees.
        rarer = min(self.actual[0], self.sites - self.actual[0])
        far = (gap > 5 * np.maximum(self.spread, 1)) & (gap > 0.1 * np.array([rarer, self.actual[1]]))
        return self.split is None and self.brier is None and not far.any()

    def warn(self, consequence: str, terms: int = 0) -> None:
        """Say how the draws differ from the map, and what follows. With more `terms`, the sites were a window."""
        observed = f"{self.actual[0] / self.sites:.1%}"
        if self.split is not None:
            finding = (
                f"some of its draws settle near {self.split[0]:.1%} ones and others near {self.split[1]:.1%}, "
                f"against {observed} observed"
            )
        elif self.brier is not None:
            finding = (
                f"its draws put ones in the wrong places, so that their mean has a Brier score of {self.brier[0]:.3g} "
                f"where the baseline has {self.brier[1]:.3g}"
            )
        else:
            finding = (
                f"its draws are {self.mean[0] / self.sites:.1%} ones with {self.mean[1]:,.0f} joins, "
                f"against {observed} and {self.actual[1]:,.0f} observed"
            )
        if self.sites < terms:
            finding = f"in a window of {self.sites:,} sites, {finding}"
        notes.warn(DegeneracyWarning, f"The fitted model does not reproduce the map: {finding}. {consequence}")


class Resemblance:
    """Counts ones, and joins between two ones, over the sites where the map was observed."""

    def __init__(self, graph: Graph, y: np.ndarray, observed: np.ndarray) -> None:
        first, second = graph.pairs
        seen = observed[first] & observed[second]
        self._sites, self._pairs = np.flatnonzero(observed).astype(np.uint32), (first[seen], second[seen])
        self._actual = self.measure(Batch.of_map(y))[0]

    def measure(self, batch: Batch) -> np.ndarray:
        """[draw, (ones, joins)]."""
        return np.column_stack([batch.sums(self._sites, self._sites), batch.sums(*self._pairs)])

    def compare(self, measured: np.ndarray) -> Comparison:
        mean, spread = measured.mean(axis=0), measured.std(axis=0)
        return Comparison(len(self._sites), self._actual.tolist(), mean.tolist(), spread.tolist())

    def compare_chains(self, measured: np.ndarray) -> Comparison:
        """From [round, chain, (ones, joins)], where even chains started at all 0 and odd ones at all 1."""
        comparison = self.compare(measured.reshape(-1, 2))
        ones = measured[..., 0]
        by_chain, ordered = ones.mean(axis=0), np.sort(ones, axis=None)
        low, high = np.split(ordered, [np.argmax(np.diff(ordered)) + 1])
        if high[0] - low[-1] > max(_FAR_APART * comparison.sites, 5 * low.std(), 5 * high.std(), 5):
            return comparison._replace(split=[float(side.mean() / comparison.sites) for side in (low, high)])
        low, high = by_chain[::2], by_chain[1::2]
        rarer = min(comparison.actual[0], comparison.sites - comparison.actual[0])
        if not forgot_start(by_chain) and abs(high.mean() - low.mean()) > 0.1 * rarer:
            return comparison._replace(split=[float(side.mean() / comparison.sites) for side in (low, high)])
        return comparison
