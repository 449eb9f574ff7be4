"""Whether maps drawn from a fit resemble the observed one in prevalence and join count."""

from typing import NamedTuple

import numpy as np

from geoauto import _notes
from geoauto._errors import DegeneracyWarning
from geoauto._graph.graph import Graph
from geoauto._sampling.batch import Batch

FEWEST_DRAWS = 16


class Comparison(NamedTuple):
    """Ones and joins: as observed among `sites`, and their mean and standard deviation over the draws."""

    sites: int
    actual: list[float]
    mean: list[float]
    spread: list[float]

    @property
    def alike(self) -> bool:
        gap = np.abs(np.subtract(self.actual, self.mean))
        # A count is at least as uncertain as one rare event, even if every draw agrees.
        return not ((gap > 5 * np.maximum(self.spread, 1)) & (gap > 0.1 * np.array(self.actual))).any()

    def judge(self, product: str, advise_mcml: bool = True) -> bool:
        """True if the draws resemble the map; else warn that `product` is unreliable."""
        if not self.alike:
            advice = "Method mcml matches these statistics." if advise_mcml else "Try other covariates or neighbours."
            _notes.warn(
                DegeneracyWarning,
                f"The fitted model does not reproduce the map: its draws are {self.mean[0] / self.sites:.1%} ones with "
                f"{self.mean[1]:,.0f} joins, against {self.actual[0] / self.sites:.1%} and {self.actual[1]:,.0f} "
                f"observed. The conditional map is still useful, but {product} unreliable. {advice}",
            )
        return self.alike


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
