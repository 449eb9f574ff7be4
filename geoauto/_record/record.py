"""All that a fit knows apart from its data, on the user's scale."""

from dataclasses import dataclass
from typing import TypedDict

import numpy as np

from geoauto._formula.design import Design
from geoauto._formula.expression import Level
from geoauto._options.methods import METHODS, Method
from geoauto._options.uncertainty import Uncertainty
from geoauto._record.call import Call
from geoauto._record.reading import Reading
from geoauto._record.statistics import Statistics
from geoauto._runtime.errors import GeoautoWarning
from geoauto._sampling import streams
from geoauto._sampling.degeneracy import Comparison
from geoauto._solvers.estimate import Details
from geoauto._solvers.spread import Spread
from geoauto._study.account import Account
from geoauto._study.spec import Spec


class CheckRow(TypedDict):
    """One site's covariates and its row of the design, to prove on loading that the design is rebuilt exactly."""

    values: dict[str, Level]
    design: list[float]


@dataclass(frozen=True, eq=False)
class Record:
    """The arrays and `details` are an Estimate's. docs/files.md describes each field as it is saved.

    `theta` and `spread` are on the model's standardised scale, where far-off origins cost no precision.
    `baseline` is None in a model of format 1, and in one that is its own baseline. `reading` is filled in on saving.
    """

    design: Design
    spec: Spec
    method: Method
    uncertainty: Uncertainty | None
    seed: int
    names: tuple[str, ...]
    params: np.ndarray
    covariance: np.ndarray
    theta: np.ndarray
    spread: Spread
    converged: bool
    reliable: bool
    n_terms: int
    log_pseudolikelihood: float | None
    log_likelihood: float | None
    monte_carlo_errors: np.ndarray | None
    samples: np.ndarray | None
    path: np.ndarray | None
    maxima: np.ndarray | None
    details: Details
    statistics: Statistics
    account: Account
    ranges: dict[str, list[float]]
    typical: dict[str, Level]
    check_row: CheckRow
    call: Call
    versions: dict[str, str]
    warnings: tuple[GeoautoWarning, ...] = ()
    notes: tuple[str, ...] = ()
    resemblance: Comparison | None = None
    baseline: "Record | None" = None
    reading: Reading | None = None

    @property
    def classes(self) -> tuple[str, ...]:
        return self.names[len(self.design.names) :]

    @property
    def by_likelihood(self) -> bool:
        return METHODS[self.method.name].likelihood

    @property
    def is_baseline(self) -> bool:
        return self.baseline is None and not self.spec.links_within_slices

    @property
    def degenerate(self) -> bool:
        """Whether maps drawn from it are known not to resemble the observed one."""
        return self.resemblance is not None and not self.resemblance.alike

    @property
    def aic(self) -> float | None:
        """Parameters that the lasso dropped have no variance, and do not count."""
        free = int(np.count_nonzero(self.covariance.diagonal()))
        return None if self.log_likelihood is None else 2 * free - 2 * self.log_likelihood

    @property
    def to_user(self) -> np.ndarray:
        return self.design.to_user(len(self.names))

    def plausible_thetas(self, count: int, seed: int, level: float) -> np.ndarray:
        """Parameters whose percentiles at `level` show the estimate's uncertainty: its own samples, if it has any."""
        rng = np.random.default_rng(streams.derive(seed, "parameters"))
        if self.samples is None:
            return self.theta + self.spread.steps(rng, count, level)
        samples = self.samples.reshape(-1, len(self.names))
        return np.linalg.solve(self.to_user, rng.choice(samples, count, replace=len(samples) < count).T).T

    def extreme_thetas(self, gradient: np.ndarray, level: float) -> np.ndarray:
        """The two plausible parameter vectors at which a quantity with this gradient is lowest and highest."""
        spread = self.spread.definite()
        matrices = [spread.covariance] if spread.floor is None else [spread.covariance, spread.floor]
        direction = max((matrix @ gradient for matrix in matrices), key=gradient.dot)
        variance = float(gradient @ direction)
        if not variance > 0:
            return np.array([self.theta, self.theta])
        if self.samples is None:
            reach = np.array([-1, 1]) * spread.multiplier(level) * np.sqrt(variance)
        else:
            thetas = np.linalg.solve(self.to_user, self.samples.reshape(-1, len(self.names)).T).T
            reach = np.quantile((thetas - self.theta) @ gradient, [0.5 - level / 2, 0.5 + level / 2])
        return self.theta + np.outer(reach / variance, direction)
