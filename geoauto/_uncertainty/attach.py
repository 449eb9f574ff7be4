"""Give an estimate the errors that were asked for, and hold any that trust the model against the blocks."""

from dataclasses import dataclass, replace
from functools import cached_property
from typing import NamedTuple

import numpy as np

from geoauto._graph.partitions import Partitions
from geoauto._model.model import Model, SumOverTerms
from geoauto._options.base import Options
from geoauto._options.methods import METHODS
from geoauto._options.uncertainty import Blocks, Bootstrap, Sandwich, Subsampling, Uncertainty
from geoauto._runtime import notes
from geoauto._runtime.errors import GeoautoError, InferenceWarning, listing
from geoauto._solvers.estimate import Estimate, Run, inverse_information
from geoauto._solvers.spread import Spread
from geoauto._uncertainty import blocks, bootstrap, rivals, subsampling, sums
from geoauto._uncertainty.sandwich import SMALL_MAP, SandwichCovariance, sandwich

_FEWEST_BLOCKS = 4


class Errors(NamedTuple):
    """An estimate with its `spread` by the error method that was `used`. CLIC takes the `trusting` covariance."""

    estimate: Estimate
    spread: Spread
    used: Uncertainty | None
    trusting: np.ndarray


@dataclass(frozen=True, eq=False)
class Assessor:
    """Works out the errors of one `result`. Parameters that the lasso dropped have none."""

    terms: SumOverTerms
    result: Estimate
    method: Options
    partitions: Partitions
    to_user: np.ndarray
    run: Run

    def errors(self, uncertainty: Uncertainty | None) -> Errors:
        """With None, the method's own."""
        if isinstance(uncertainty, Blocks):
            return self._by_blocks(uncertainty)
        if isinstance(uncertainty, Sandwich):
            return self._by_sandwich(uncertainty)
        result = self.result
        if isinstance(uncertainty, Bootstrap):
            result = bootstrap.attach(self._model, result, self.method, uncertainty, self.run)
        elif isinstance(uncertainty, Subsampling):
            result = subsampling.attach(self._model, result, self.method, uncertainty, self.run)
        assert result.covariance is not None
        if result.converged:
            self._hold_against_blocks(result.covariance, uncertainty.name if uncertainty else self.method.name)
        return Errors(result, Spread(result.covariance), uncertainty, result.covariance)

    def _by_blocks(self, options: Blocks) -> Errors:
        found, floor, trusting = self._jackknife, self.result.covariance, self.result.covariance
        if floor is None or trusting is None:
            floor = self._padded(self._sandwich.mended)
            trusting = self._padded(self._sandwich.covariance) if self._sandwich.usable else floor
        if options.count is not None and found.count < options.count / 2:
            raise GeoautoError(
                f"These sites lie in too few places for {options.count:,} blocks. Leave count out, or lower it."
            )
        if found.count < min(options.count or _FEWEST_BLOCKS, _FEWEST_BLOCKS):
            notes.warn(
                InferenceWarning,
                "These sites lie in too few places for block errors, so the errors trust the model instead.",
            )
            return Errors(self.result, Spread(floor), None if self._by_likelihood else Sandwich(), trusting)
        blocks.warn_of_confined_effects(found, self._names)
        result = replace(self.result, details=self.result.details | {"blocks": found.count})
        return Errors(result, Spread(self._padded(self._block_covariance), floor, found.count - 1), options, trusting)

    def _by_sandwich(self, options: Sandwich) -> Errors:
        if not self._sandwich.usable:
            notes.warn(
                InferenceWarning,
                "The sandwich covariance is not positive definite, as happens on small maps and on patchy ones, so "
                "the errors are from blocks instead.",
            )
            return self._by_blocks(Blocks())
        if not self._sandwich.definite:
            notes.warn(
                InferenceWarning,
                "The sandwich covariance is not positive definite, so some intervals are too narrow, above all for "
                "combinations of coefficients such as maps and scenarios. Use uncertainty blocks.",
            )
        covariance = self._padded(self._sandwich.covariance)
        self._hold_against_blocks(covariance, "sandwich")
        return Errors(self.result, Spread(covariance), options, covariance)

    def _hold_against_blocks(self, covariance: np.ndarray, source: str) -> None:
        with notes.gathered(announce=False):  # the user asked for none of these draws
            found = self._jackknife
        if found.count < _FEWEST_BLOCKS:
            return
        method, gradients = METHODS[self.method.name], self._kept_to_user.T
        own = benchmark = Spread(covariance[np.ix_(self._kept, self._kept)]).errors(gradients)
        if not method.likelihood:
            # These blocks are the plain pseudolikelihood's, and a gain in efficiency on them is no wide pattern.
            benchmark = np.maximum(benchmark, self._block_errors_of_a_true_model(found.count))
        narrow = blocks.clearly_wider(found, Spread(found.covariance).errors(gradients) / benchmark)
        if not narrow.any():
            return
        factors = Spread(self._block_covariance).errors(gradients) / own
        worst = [f"{factors[at]:.1f} for {self._names[at]}" for at in np.argsort(-factors) if narrow[at]]
        other = "" if "blocks" in method.errors else ", with method mcml" if method.likelihood else ", with method mple"
        notes.warn(
            InferenceWarning,
            f"The {source} errors are too narrow, by a factor of {listing(worst, 4)}: the map varies on wider scales "
            f"than the model allows for, so effects look more certain than they are. Use uncertainty blocks{other}.",
        )

    def _block_errors_of_a_true_model(self, count: int) -> np.ndarray:
        """Neighbours' scores partly cancel, but not across a block's border, where they count as if independent.

        On a small map the sandwich may also come out low by chance, so no cancelling is relied on.
        """
        gradients, terms = self._kept_to_user.T, self.terms.n_terms
        linked = Spread(self._sandwich.mended).errors(gradients) ** 2
        cancelled = np.maximum(Spread(self._independent).errors(gradients) ** 2 - linked, 0)
        share_cut = 1.0 if terms < SMALL_MAP else np.sqrt(count / terms)  # of the links, if blocks are squares
        return np.sqrt(linked + share_cut * cancelled)

    @property
    def _by_likelihood(self) -> bool:
        return METHODS[self.method.name].likelihood

    @property
    def _model(self) -> Model:
        assert isinstance(self.terms, Model)
        return self.terms

    @cached_property
    def _kept(self) -> np.ndarray:
        return np.ones(len(self.result.theta), bool) if self.result.kept is None else self.result.kept

    @property
    def _names(self) -> list[str]:
        return [name for name, kept in zip(self.terms.example.names, self._kept, strict=True) if kept]

    @property
    def _kept_to_user(self) -> np.ndarray:
        return self.to_user[np.ix_(self._kept, self._kept)]

    def _padded(self, covariance: np.ndarray) -> np.ndarray:
        padded = np.zeros_like(self.to_user)
        padded[np.ix_(self._kept, self._kept)] = covariance
        return padded

    @cached_property
    def _sums(self) -> sums.Sums:
        if self._by_likelihood:
            return sums.of_likelihood(self._model, self.result.theta, self.partitions, self.run)
        return sums.of_pseudolikelihood(self.terms, self.result.theta, self.partitions).of_parameters(self._kept)

    @cached_property
    def _sandwich(self) -> SandwichCovariance:
        return sandwich(self._sums, self._kept_to_user, bool(self.result.details.get("separated")))

    @cached_property
    def _jackknife(self) -> blocks.Jackknife:
        bread = self.result.covariance
        if bread is None:  # where the model is wrong, the Hessian can be much flatter than the information
            inverse, peaked = inverse_information(self._sums.information.sum(axis=0) - self._sums.curvature)
            bread = inverse if peaked else None
        return blocks.jackknife(self._sums, self.partitions, self._kept_to_user, bread)

    @property
    def _block_covariance(self) -> np.ndarray:
        scatter = rivals.scatter(self.terms, self.result.theta, self.result.maxima, self.partitions)
        return self._jackknife.covariance + scatter[np.ix_(self._kept, self._kept)]

    @property
    def _independent(self) -> np.ndarray:
        """The covariance if the terms were independent."""
        return inverse_information(self._sums.information.sum(axis=0))[0]
