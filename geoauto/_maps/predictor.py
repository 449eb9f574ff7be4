"""A fitted model applied to data: which model makes a map, in which way, and with what caveat."""

from collections.abc import Sequence
from dataclasses import dataclass, replace
from functools import cached_property, partial
from typing import NamedTuple

from geoauto._formula.expression import Expression
from geoauto._maps.direct import direct_maps
from geoauto._maps.drawn import Simulator, resemblance
from geoauto._maps.exclusion import Excluded, Exclusion
from geoauto._maps.halo import links_needed
from geoauto._maps.kinds import Kind, maps_of_part
from geoauto._maps.new_data import Opened, Purpose, open_new_data
from geoauto._maps.parts import Effort, Parts
from geoauto._maps.settings import Attributes, Sampling
from geoauto._options.choices import MapKind
from geoauto._options.inputs import Inputs
from geoauto._read.sources import Data
from geoauto._record.record import Record
from geoauto._runtime import notes
from geoauto._runtime.errors import ConvergenceWarning, GeoautoError, InferenceWarning, require_between
from geoauto._runtime.runner import Runner
from geoauto._sites.sites import Sites
from geoauto._study import regions
from geoauto._study.selection import Selection
from geoauto._study.study import Study
from geoauto._write.map import Map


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
            "name a sampler, such as cluster. That can be slow, and its result is likely to be worse.",
            self.record.n_terms,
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

    def simulator(self, study: Study, sampling: Sampling) -> Simulator:
        return Simulator(study.piece("Drawing from the model"), self.record.theta, sampling)

    def parts(self, studies: list[Study], kind: Kind, sampling: Sampling) -> Parts:
        """The tiles in which a map of this kind can be made, or else the whole."""
        if not studies[0].tiled:
            return Parts(studies, None, sampling)
        if not any(_needs_draws(study, kind) for study in studies):
            return Parts(studies, 1, sampling)
        links = links_needed(studies, self.record.theta, kind != "marginal", sampling, f"A {kind} map by simulation")
        return Parts(studies, links, sampling)

    def maps(self, study: Study, kind: Kind, interval: float | None, sampling: Sampling, skip: int = 0) -> Prediction:
        """The map of one kind, without its first `skip` slices."""
        if interval is not None:
            require_between("interval", interval, 0, 1)
            if kind == "residual":
                raise GeoautoError("A residual map has no interval. Ask for the interval of the conditional map.")
        if kind != "forecast" and not _needs_draws(study, kind):
            if sampling.draws is not None or sampling.mc_error is not None or not sampling.automatic:
                raise GeoautoError(f"This {kind} map needs no simulation, so draws and sampler do not apply.")
            return Prediction(self._direct(study, kind, interval, sampling), {})
        if kind == "marginal" and not self.record.classes and sampling.automatic:
            return Prediction(
                self._direct(study, kind, interval, sampling), Effort().reported(sampling) | self.provenance
            )
        function = partial(maps_of_part, self.record, kind, interval)
        result = self.parts([study], kind, sampling).run(function, "Simulating", skip)
        if kind in ("conditional", "residual"):
            caveat = self.caveat(result.effort.mixed)
        else:
            caveat = self.caveat_of_draws(study, result.effort.mixed, f"the {kind} map is", sampling)
        return Prediction(
            result.maps({"residual": "signed"}, caveat), result.effort.reported(sampling) | self.provenance
        )

    def caveat(self, mixed: bool = True) -> str:
        """What must be said beside a map, in a few words; empty if nothing."""
        if not self.record.converged:
            return "fit did not converge"
        if not mixed:
            return "unreliable"
        return "from the baseline model" if self.stands_in else ""

    def caveat_of_draws(self, study: Study, mixed: bool, product: str, sampling: Sampling) -> str:
        """As `caveat`, for a `product` that is only as good as the model's draws are like the fitted map."""
        record = self.record
        if not record.spec.links_within_slices:
            return self.caveat(mixed)
        comparison = record.resemblance
        if comparison is None and study.selection.outcomes and study.selection.future is None:
            model = regions.excerpt(study, record.statistics["prevalence"])
            comparison = resemblance(model, record.theta, sampling)
        if comparison is None:
            notes.warn(
                InferenceWarning,
                "Without the observed response, nothing shows that draws from this model resemble its map.",
            )
        elif not comparison.alike:
            remedy = "" if record.baseline else " Fit it again, and its baseline will give such maps."
            comparison.warn(f"So {product} unreliable.{remedy}", record.n_terms if record.resemblance else 0)
            return "unreliable"
        return self.caveat(mixed)

    def _direct(self, study: Study, kind: MapKind, interval: float | None, sampling: Sampling) -> list[Map]:
        is_fitted_map = kind == "conditional" and self.own is not None and study is self.own.study
        maps = direct_maps(self.record, study, kind, interval, sampling.place, for_report=is_fitted_map)
        return [replace(item, caveat=self.caveat()) for item in maps]


def _needs_draws(study: Study, kind: Kind) -> bool:
    all_observed = study.census.observed == study.census.inside and study.spec.edges != "integrate"
    return kind != "independent" and not (all_observed and kind in ("conditional", "residual"))
