"""A fitted model applied to its own data or to new data."""

from collections.abc import Sequence
from dataclasses import dataclass, replace
from functools import cached_property
from pathlib import Path
from typing import Any

import numpy as np

from geoauto._maps.direct import direct_maps
from geoauto._maps.drawn import Simulator
from geoauto._options.inputs import Inputs
from geoauto._options.samplers import Auto, Sampler
from geoauto._read.catalog import Catalog
from geoauto._record.record import Record
from geoauto._runtime import notes
from geoauto._runtime.errors import ConvergenceWarning, DataWarning, GeoautoError, InferenceWarning, require_between
from geoauto._runtime.runner import Runner
from geoauto._sites.sites import Sites
from geoauto._study.census import Selection
from geoauto._study.opening import open_sites
from geoauto._study.study import Study
from geoauto._write.map import Map

PARAMETER_VECTORS = 120
_OTHER_GRAIN = 1.4
_RESPONSE_NEEDED = {
    "conditional": "A conditional map uses the observed neighbours (kind marginal or independent does not)",
    "residual": "A residual is observed less fitted",
    "check": "Checks compare the model with the observed map",
    "forecast": "A forecast starts from the observed slices",
}


@dataclass(frozen=True)
class Sampling:
    """How to make whatever draws a map needs."""

    draws: int | None
    sampler: Sampler
    seed: int
    runner: Runner


@dataclass(eq=False)
class Predictor:
    """`own` is the study that was fitted; a loaded model has none. A baseline `stands_in` for a degenerate fit."""

    record: Record
    own: Study | None
    own_paths: Sequence[Path]
    stands_in: bool = False

    @cached_property
    def baseline(self) -> "Predictor | None":
        if self.record.baseline is None:
            return self if self.record.is_baseline else None
        return Predictor(self.record.baseline, self.own and self.own.past_only(), self.own_paths)

    def source_of(self, kind: str, sampler: Sampler) -> "Predictor":
        """What should make a kind of map: the baseline, if it rests on draws that fail and no sampler was named."""
        comparison, from_draws = self.record.resemblance, kind in ("marginal", "forecast")
        if comparison is None or comparison.alike or not from_draws or not isinstance(sampler, Auto):
            return self
        if self.baseline is None:
            return self
        comparison.warn(
            f"So this result comes from its baseline: {self.record.spec.baseline_meaning}. To get the model's own, "
            "name a sampler, such as cluster."
        )
        return replace(self.baseline, stands_in=True)

    @property
    def provenance(self) -> dict[str, str]:
        return {"source": "baseline" if self.stands_in else "model"}

    def open(self, data: Any, inputs: Inputs | None, purpose: str, runner: Runner) -> tuple[Study, Sequence[Path]]:
        """The study to work on, and the files that it was read from."""
        record = self.record
        if not record.converged:
            notes.warn(ConvergenceWarning, "This model's fit did not converge, so its maps and checks are unreliable.")
        if data is None:
            if self.own is None or inputs is not None:
                raise GeoautoError(
                    "Pass the data to apply the model to: a loaded model holds none, and inputs describe them."
                )
            return self.own, self.own_paths
        catalog = Catalog(data, inputs or Inputs(), record.call)
        spec, needs = record.spec, _RESPONSE_NEEDED.get(purpose)
        if purpose == "independent":
            rules = replace(spec.rules, dependence="none", directions=None)
            spec = replace(spec, rules=rules, edges="free", lags=0, held=None)
        elif spec.holds_sites:
            needs = needs or "This model holds some sites at their observed values"
        sites, selection = open_sites(catalog, record.design.formula, spec.held, spec.missing, needs)
        if spec.lags and not selection.outcomes:
            notes.note("Without an observed response, the first slices were drawn as if they had no past.")
        draws = purpose in ("simulate", "forecast") or (purpose == "marginal" and bool(record.classes))
        whole = "Drawing from the model" if draws else None
        study = Study(
            sites, spec, record.design, selection, runner, () if purpose == "independent" else record.classes, whole
        )
        self.warn_of_extrapolation(study)
        if record.classes and purpose != "independent":
            self._warn_of_another_graph(study)
        if (
            needs is None
            and spec.missing == "drop"
            and (blank := sum(study.census.dropped.get(f"missing {name}", 0) for name in selection.outcomes))
        ):
            notes.note(
                f"{blank:,} sites have no response, and are blank as in the fit. To map them, leave the response out."
            )
        return study, catalog.paths

    def restudy(self, sites: Sites, selection: Selection, runner: Runner) -> Study:
        return Study(sites, self.record.spec, self.record.design, selection, runner, self.record.classes)

    def warn_of_extrapolation(self, study: Study) -> None:
        for name, (low, high) in self.record.ranges.items():
            lowest, highest = study.census.ranges.get(name, (low, high))
            if min(lowest - low, high - highest) < -1e-6 * (high - low):
                notes.warn(
                    DataWarning,
                    f"{name} runs from {lowest:.6g} to {highest:.6g} here, outside the fitted range of {low:.6g} to "
                    f"{high:.6g}. The model extrapolates there.",
                )

    def _warn_of_another_graph(self, study: Study) -> None:
        for name, here in study.grain.items():
            fitted = self.record.call.get("grain", {}).get(name, here)
            if max(here, fitted) > _OTHER_GRAIN * min(here, fitted):
                notes.warn(
                    DataWarning,
                    f"The {name} is {here:.3g} here, and was {fitted:.3g} in the fit. Probabilities and eta hold only "
                    "at the scale they were fitted at, so this result can be far off. Match the fitted data, or refit.",
                )
        if study.fingerprint != self.record.call["fingerprint"]:
            notes.warn(
                DataWarning,
                "The model's own weights or held sites were given by position, and these data lie or are ordered "
                "differently, so they may land on other sites. Fit with a column of ids (unit), or hold by a variable.",
            )

    def simulator(self, study: Study, sampling: Sampling, held: np.ndarray | None = None) -> Simulator:
        piece = study.piece("Drawing from the model")
        return Simulator(piece, self.record.theta, sampling.sampler, sampling.seed, sampling.runner, held)

    def caveat(self, study: Study, simulator: Simulator | None, product: str = "") -> str:
        """Why a map should be distrusted, if it should. One that rests on draws gives its `simulator`."""
        record = self.record
        if simulator is not None and record.spec.links_within_slices:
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
        if not record.converged:
            return "fit did not converge"
        return (simulator and simulator.caveat) or ("from the baseline model" if self.stands_in else "")

    def maps(
        self, study: Study, kind: str, interval: float | None, sampling: Sampling, place: tuple[Any, Any]
    ) -> tuple[list[Map], dict[str, Any]]:
        """The map of one kind with its companions, and what to record about how it was made."""
        if interval is not None:
            require_between("interval", interval, 0, 1)
            if kind == "residual":
                raise GeoautoError("A residual map has no interval. Ask for the interval of the conditional map.")
        complete = study.census.observed == study.census.inside and study.spec.edges != "integrate"
        if kind == "independent" or (kind in ("conditional", "residual") and complete):
            if sampling.draws is not None or sampling.sampler.name != "auto":
                raise GeoautoError(f"This {kind} map needs no simulation, so draws and sampler do not apply.")
            caveat = self.caveat(study, None)
            return [replace(item, caveat=caveat) for item in direct_maps(self.record, study, kind, interval, place)], {}
        if kind == "marginal" and not self.record.classes and isinstance(sampling.sampler, Auto):
            maps, caveat = direct_maps(self.record, study, kind, interval, place), self.caveat(study, None)
            attributes = {"sampler": "none", "seed": sampling.seed} | self.provenance
            return [replace(item, caveat=caveat) for item in maps], attributes
        piece = study.piece(f"A {kind} map by simulation")
        model, given_observed = piece.model, kind != "marginal"
        simulator = self.simulator(study, sampling, model.observed if given_observed else None)
        caveat = (
            self.caveat(study, simulator, f"the {kind} map is")
            if kind in ("marginal", "forecast")
            else self.caveat(study, None) or simulator.caveat
        )
        at_held = kind in ("conditional", "residual")
        mean, error = simulator.probabilities(sampling.draws, at_held)
        hidden = {"conditional": model.held, "residual": model.held | ~model.observed}.get(kind, False)
        values = {kind: model.y - mean if kind == "residual" else mean, f"{kind}_mcse": error}
        if interval is not None:
            others = self.record.plausible_thetas(PARAMETER_VECTORS, sampling.seed, interval)
            low, high = np.quantile(
                simulator.shifts(self.record.theta, others, at_held), [0.5 - interval / 2, 0.5 + interval / 2], 0
            )
            values |= {f"{kind}_lower": np.clip(mean + low, 0, mean), f"{kind}_upper": np.clip(mean + high, mean, 1)}
        maps = [
            Map(
                name,
                piece.spread(np.where(hidden, np.nan, value)),
                "signed" if name == "residual" else "magnitude",
                caveat,
            )
            for name, value in values.items()
        ]
        return maps, simulator.attributes | self.provenance
