"""All that a fit knows apart from its data, on the user's scale."""

from dataclasses import dataclass, field
from functools import cached_property
from typing import Any

import numpy as np

from geoauto._errors import GeoautoWarning
from geoauto._formula.design import Design
from geoauto._options import METHODS, Options
from geoauto._sampling import streams
from geoauto._study.spec import Spec


@dataclass(frozen=True, eq=False)
class Record:
    """The arrays and `details` are an Estimate's. docs/files.md describes each field as it is saved."""

    design: Design
    spec: Spec
    method: Options
    uncertainty: Options | None
    seed: int
    names: tuple[str, ...]
    params: np.ndarray
    covariance: np.ndarray
    converged: bool
    reliable: bool
    n_terms: int
    log_pseudolikelihood: float | None
    log_likelihood: float | None
    monte_carlo_errors: np.ndarray | None
    samples: np.ndarray | None
    path: np.ndarray | None
    details: dict[str, Any]
    statistics: dict[str, Any]
    account: dict[str, Any]
    ranges: dict[str, list[float]]
    typical: dict[str, Any]
    check_row: dict[str, Any]
    call: dict[str, Any]
    versions: dict[str, str]
    warnings: tuple[GeoautoWarning, ...] = ()
    notes: tuple[str, ...] = ()
    resemblance: list[Any] | None = field(default=None)

    @property
    def classes(self) -> tuple[str, ...]:
        return self.names[len(self.design.names) :]

    @property
    def by_likelihood(self) -> bool:
        return not METHODS[self.method.name].errors

    @property
    def aic(self) -> float | None:
        """Parameters that the lasso dropped have no variance, and do not count."""
        free = int(np.count_nonzero(self.covariance.diagonal()))
        return None if self.log_likelihood is None else 2 * free - 2 * self.log_likelihood

    @cached_property
    def _to_standard(self) -> np.ndarray:
        return np.linalg.inv(self.design.to_user(len(self.names)))

    @property
    def theta(self) -> np.ndarray:
        """The parameters on the model's standardised scale."""
        return self._to_standard @ self.params

    @property
    def theta_covariance(self) -> np.ndarray:
        """A sandwich can have a negative variance in some direction; its size is the best guess there."""
        values, vectors = np.linalg.eigh(self._to_standard @ self.covariance @ self._to_standard.T)
        return vectors * np.abs(values) @ vectors.T

    def plausible_thetas(self, count: int, seed: int) -> np.ndarray:
        """Parameters that show the estimate's uncertainty: its own samples, else normal ones in mirrored pairs."""
        rng = np.random.default_rng(streams.derive(seed, "parameters"))
        if self.samples is not None:
            samples = self.samples.reshape(-1, len(self.names))
            return rng.choice(samples, count, replace=len(samples) < count) @ self._to_standard.T
        values, vectors = np.linalg.eigh(self.theta_covariance)
        root = vectors * np.sqrt(np.maximum(values, 0)) @ vectors.T  # the same whatever signs LAPACK gives the vectors
        steps = rng.standard_normal((count // 2, len(values))) @ root
        return self.theta + np.vstack([steps, -steps])
