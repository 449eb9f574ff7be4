"""A fitted model applied to data: which model makes a map, in which way, and with what caveat."""

from collections.abc import Sequence
from dataclasses import dataclass, replace
from functools import cached_property
from typing import Literal, NamedTuple

import numpy as np

from geoauto._formula.expression import Expression
from geoauto._maps.direct import direct_maps
from geoauto._maps.drawn import Simulator
from geoauto._maps.exclusion import Excluded, Exclusion
from geoauto._maps.new_data import Opened, Purpose, open_new_data
from geoauto._maps.settings import Attributes, Sampling
from geoauto._maps.smoothing import simulator_for
from geoauto._options.choices import MapKind
from geoauto._options.inputs import Inputs
from geoauto._read.sources import Data
from geoauto._record.record import Record
from geoauto._runtime import notes
from geoauto._runtime.errors import ConvergenceWarning, GeoautoError, InferenceWarning, require_between
from geoauto._runtime.runner import Runner
from geoauto._sites.sites import Sites
from geoauto._study.assembly import Piece
from geoauto._study.selection import Selection
from geoauto._study.study import Study
from geoauto._write.map import Map

PARAMETER_VECTORS = 120


class Prediction(NamedTuple):
    """A map with its companions, and what to record about how they were made."""

    maps: list[Map]
    attributes: Attributes


@dataclass(frozen=True, eq=False)
class Predictor:
    """`own` is what was fitted; a loaded model has none. A baseline `stands_in` for a fit whose draws fail.

    `given` is what `own` was read from, in which a later call may look for other variables.
    """

    record: Record
    own: Opened | None
    stands_in: bool = False
    given: "tuple[Data, Inputs] | None" = None

    @cached_property
    def baseline(self) -> "Predictor | None":
        if self.record.baseline is None:
            return self if self.record.is_baseline else None
        own = None if self.own is None else Opened(self.own.study.past_only(), self.own.paths)
        return Predictor(self.record.baseline, own, given=self.given)

    def source_of(self, purpose: Purpose, sampling: Sampling) -> "Predictor":
        """What should make a map: the baseline, if it rests on draws that fail and no sampler was named."""
        comparison, rests_on_draws = self.record.resemblance, purpose in ("marginal", "forecast")
        if comparison is None or comparison.alike or self.baseline is None:
            return self
        if not (rests_on_draws and sampling.automatic):
            return self
        comparison.warn(
            f"So this result comes from its baseline: {self.record.spec.baseline_meaning}. To get the model's own, "
            "name a sampler, such as cluster."
        )
        return replace(self.baseline, stands_in=True)

    @property
    def provenance(self) -> Attributes:
        return {"source": "baseline" if self.stands_in else "model"}

    def open(
        self,
        data: "Data | None",
        inputs: Inputs | None,
        purpose: Purpose,
        runner: Runner,
        also: Sequence[Expression] = (),
    ) -> Opened:
        """The study to work on: of the given data, or else the fitted one."""
        if not self.record.converged:
            notes.warn(ConvergenceWarning, "This model's fit did not converge, so its maps and checks are unreliable.")
        if data is not None:
            return open_new_data(self.record, data, inputs or Inputs(), purpose, runner, also)
        if self.own is None or inputs is not None:
            raise GeoautoError(
                "Pass the data to apply the model to: a loaded model holds none, and inputs describe them."
            )
        return self.own

    def open_to_forecast(
        self, data: "Data | None", inputs: Inputs | None, exclude: "Excluded | None", runner: Runner
    ) -> tuple[Opened, Exclusion | None]:
        """As `open`, with the variables that say which sites are excluded."""
        if not self.record.spec.lags:
            raise GeoautoError("A forecast needs a model fitted with time and lags. For this one, use kind marginal.")
        if data is None and inputs is None and exclude is not None and self.given is not None:
            data, inputs = self.given
        if exclude is None or data is None:
            return self.open(data, inputs, "forecast", runner), None
        exclusion = Exclusion.of(exclude, data)
        return self.open(exclusion.data, inputs, "forecast", runner, [exclusion.condition]), exclusion

    def restudy(self, sites: Sites, selection: Selection, runner: Runner) -> Study:
        """The study of sites that were changed or extended after they were opened."""
        return Study.apply(sites, self.record.spec, self.record.design, self.record.classes, selection, runner)

    def simulator(self, study: Study, sampling: Sampling, held: np.ndarray | None = None) -> Simulator:
        return Simulator(study.piece("Drawing from the model"), self.record.theta, sampling, held)

    def maps(
        self, study: Study, kind: MapKind | Literal["forecast"], interval: float | None, sampling: Sampling
    ) -> Prediction:
        """The map of one kind: from a formula where one exists, else from draws."""
        if interval is not None:
            require_between("interval", interval, 0, 1)
            if kind == "residual":
                raise GeoautoError("A residual map has no interval. Ask for the interval of the conditional map.")
        all_observed = study.census.observed == study.census.inside and study.spec.edges != "integrate"
        if kind == "independent" or (all_observed and (kind == "conditional" or kind == "residual")):
            if sampling.draws is not None or not sampling.automatic:
                raise GeoautoError(f"This {kind} map needs no simulation, so draws and sampler do not apply.")
            return Prediction(self._direct(study, kind, interval, sampling), {})
        if kind == "marginal" and not self.record.classes and sampling.automatic:
            attributes: Attributes = {"sampler": "none", "seed": sampling.seed}
            return Prediction(self._direct(study, kind, interval, sampling), attributes | self.provenance)
        return self._from_draws(study, kind, interval, sampling)

    def caveat(self, simulator: Simulator | None = None) -> str:
        """What must be said beside a map, in a few words; empty if nothing."""
        if not self.record.converged:
            return "fit did not converge"
        if simulator is not None and not simulator.mixed:
            return "unreliable"
        return "from the baseline model" if self.stands_in else ""

    def caveat_of_draws(self, study: Study, simulator: Simulator, product: str) -> str:
        """As `caveat`, for a `product` that is only as good as the model's draws are like the fitted map."""
        record = self.record
        if not record.spec.links_within_slices:
            return self.caveat(simulator)
        comparison = record.resemblance
        if comparison is None and study.selection.outcomes and study.selection.future is None:
            comparison = simulator.resemblance()
        if comparison is None:
            notes.warn(
                InferenceWarning,
                "Without the observed response, nothing shows that draws from this model resemble its map.",
            )
        elif not comparison.alike:
            remedy = "" if record.baseline else " Fit it again, and its baseline will give such maps."
            comparison.warn(f"So {product} unreliable.{remedy}")
            return "unreliable"
        return self.caveat(simulator)

    def caveat_of_forecast(self, mixed: bool) -> str:
        """As `caveat_of_draws`, for a forecast that was made step by step."""
        comparison = self.record.resemblance
        if self.record.spec.links_within_slices and comparison is not None and not comparison.alike:
            comparison.warn("So the forecast is unreliable.")
            return "unreliable"
        return self.caveat() or ("" if mixed else "unreliable")

    def _direct(self, study: Study, kind: MapKind, interval: float | None, sampling: Sampling) -> list[Map]:
        maps = direct_maps(self.record, study, kind, interval, sampling.place)
        return [replace(item, caveat=self.caveat()) for item in maps]

    def _simulator_of(self, piece: Piece, kind: str, sampling: Sampling) -> Simulator:
        if kind == "forecast":
            return Simulator(piece, self.record.theta, sampling, piece.model.observed)
        return simulator_for(piece, self.record.theta, sampling, given_observed=kind != "marginal")

    def _from_draws(self, study: Study, kind: str, interval: float | None, sampling: Sampling) -> Prediction:
        piece = study.piece(f"A {kind} map by simulation")
        model = piece.model
        simulator = self._simulator_of(piece, kind, sampling)
        given_neighbours = kind in ("conditional", "residual")
        if given_neighbours:
            caveat = self.caveat(simulator)
        else:
            caveat = self.caveat_of_draws(study, simulator, f"the {kind} map is")

        mean, error = simulator.probabilities(given_neighbours)
        values = {kind: model.y - mean if kind == "residual" else mean, f"{kind}_mcse": error}
        if interval is not None:
            others = self.record.plausible_thetas(PARAMETER_VECTORS, sampling.seed, interval)
            bounds = bounds_from(mean, simulator.shifts(others, given_neighbours), interval)
            values[f"{kind}_lower"], values[f"{kind}_upper"] = bounds

        blanks = {"conditional": model.held, "residual": model.held | ~model.observed, "forecast": model.held}
        blank = blanks.get(kind, False)
        maps = [
            Map(
                name,
                piece.spread(np.where(blank, np.nan, value)),
                "signed" if name == "residual" else "magnitude",
                caveat,
            )
            for name, value in values.items()
        ]
        return Prediction(maps, simulator.attributes | self.provenance)


def bounds_from(mean: np.ndarray, shifts: np.ndarray, interval: float) -> tuple[np.ndarray, np.ndarray]:
    """From how a map changes under each plausible parameter vector."""
    low, high = np.quantile(shifts, [0.5 - interval / 2, 0.5 + interval / 2], axis=0)
    return np.clip(mean + low, 0, mean), np.clip(mean + high, mean, 1)
