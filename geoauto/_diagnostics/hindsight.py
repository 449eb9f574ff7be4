"""From data with a later map: what a forecast may know, how far it must look, and what then happened."""

from dataclasses import replace
from typing import NamedTuple

import numpy as np
import pandas as pd

from geoauto._formula.derived import distance_targets
from geoauto._formula.expression import Expression
from geoauto._maps.new_data import Opened
from geoauto._maps.predictor import Predictor
from geoauto._options.inputs import Inputs
from geoauto._read.catalog import Catalog
from geoauto._read.raster.align import align
from geoauto._read.sources import Data
from geoauto._record.call import reusable
from geoauto._record.record import Record
from geoauto._runtime import notes
from geoauto._runtime.errors import GeoautoError, InferenceWarning, counted, listing
from geoauto._runtime.runner import Runner
from geoauto._sites.layer import Layer
from geoauto._sites.sites import RasterSites, Sites
from geoauto._sites.slicing import blanked, by_unit, in_slices
from geoauto._sites.steps import Steps
from geoauto._study.derived import with_derived
from geoauto._study.opening import absent_outcomes, open_sites
from geoauto._study.selection import Selection, response_at
from geoauto._study.study import Study


class Later(NamedTuple):
    """The response in the data to validate against, and its last observed `slice`."""

    sites: Sites
    slice: int
    values: np.ndarray
    catalog: Catalog

    @classmethod
    def read(cls, record: Record, data: Data, inputs: Inputs, also: list[Expression]) -> "Later":
        formula = replace(record.design.formula, factors=())
        targets = distance_targets(formula.text, *(expression.source for expression in also))
        catalog = Catalog(data, inputs, reusable(record.call, inputs), targets)
        if absent := absent_outcomes(catalog, formula):
            raise GeoautoError(
                f"A forecast is validated against a later map, so the data must include {listing(absent)}."
            )
        sites, selection = open_sites(catalog, formula, replace(record.spec, held=None))
        steps = sites.locate(np.flatnonzero(selection.masks(sites).observed))[1]
        if not len(steps):
            raise GeoautoError("The later map is missing at every site. Check its extent and its nodata value.")
        last = int(steps.max())
        return cls(sites, last, response_by_unit(record, sites, selection, last), catalog)

    @property
    def label(self) -> str:
        return self.sites.steps.text[self.slice] if self.sites.steps else "the later map"

    def has_history(self, record: Record) -> bool:
        """Whether the same data also hold all that a forecast starts from."""
        known = [name for name in record.design.formula.sources if name not in self.catalog.landmarks]
        return self.slice >= record.spec.lags and all(map(self.catalog.has, known))

    def on(self, sites: Sites) -> np.ndarray:
        """The values by the units of other sites."""
        if isinstance(sites, RasterSites) and isinstance(self.sites, RasterSites):
            layer = Layer.of_values("The later map", self.sites.space, self.values.reshape(1, *self.sites.space.shape))
            aligned = align(layer, next(iter(sites.layers.values())), self.catalog.inputs.resample, True)
            return aligned.read(sites.space.whole).ravel()
        if not isinstance(sites, RasterSites) and not isinstance(self.sites, RasterSites):
            ours, theirs = sites.space, self.sites.space
            if ours.ids.equals(theirs.ids) and ours.fingerprint == theirs.fingerprint:
                return self.values
            if not ours.fingerprint and not theirs.fingerprint and theirs.ids.is_unique:
                return pd.Series(self.values, theirs.ids).reindex(ours.ids).to_numpy()
        raise GeoautoError(
            "The later map's sites cannot be matched to the fitted ones. Pass the whole series as the data."
        )


def response_by_unit(record: Record, sites: Sites, selection: Selection, step: int) -> np.ndarray:
    """0, 1 or NaN in one slice."""
    one = in_slices(sites, step, step + 1) if sites.steps else sites
    observed = replace(selection, one_way=None, future=None).masks(one).observed
    y = np.full(one.size, np.nan)
    y[observed] = response_at(record.design, one, observed)
    return np.asarray(by_unit(one, y, 0))


def before(predictor: Predictor, opened: Opened, later: Later, steps: int | None, runner: Runner) -> tuple[Study, int]:
    """The study that knows nothing of the later map, and the steps from its end to that map."""
    study, record = opened.study, predictor.record
    sites, spec = study.sites, study.spec
    assert sites.steps is not None
    fitted = record.account.get("times", [])
    if later.label in fitted and fitted == [str(number + 1) for number in range(len(fitted))]:
        notes.warn(
            InferenceWarning,
            f"The later map is slice {later.label}, and so was a map of the fit; files without dates are numbered in "
            "the order given. If the two are the same map, these scores flatter the model.",
        )
    elif later.label in fitted:
        notes.warn(InferenceWarning, f"The model was fitted to {later.label} too, so these scores flatter it.")
    if later.label not in sites.steps.text:
        return study, steps or _steps_to(later, sites.steps, study.census.last_observed, spec.time_step)
    target, clock = sites.steps.text.index(later.label), sites.steps.clock(spec.time_step)
    if steps is not None:
        origins = np.flatnonzero(clock == clock[target] - steps).tolist()
    else:
        origins = [at for at in range(target) if sites.steps.text[at] in fitted[-1:]] or list(range(target))[-1:]
    if not origins:
        raise GeoautoError(
            f"The data have no slice {counted(steps or 1, 'step')} before {later.label}. Add one, or change steps."
        )
    origin, ahead = origins[0], int(clock[target] - clock[origins[0]])
    # Later covariates may be used, unless a gap means that the slices between must be made up.
    sites = in_slices(sites, 0, target + 1 if ahead == target - origin else origin + 1)
    sites = with_derived(blanked(sites, list(study.selection.outcomes), origin + 1), record.design.formula, spec)
    return predictor.restudy(sites, replace(study.selection, future=origin + 1), runner), ahead


def _steps_to(later: Later, steps: Steps, last: int, length: float | None) -> int:
    if later.sites.steps is None:
        notes.note("The later map has no date, so it was taken to lie one step ahead. Otherwise give steps.")
        return 1
    labels = steps.labels[last : last + 1].append(later.sites.steps.labels[later.slice : later.slice + 1])
    if Steps.of(steps.name, labels).text[-1] != later.label:
        raise GeoautoError(f"{later.label} does not come after the fitted {steps.text[last]}. Pass a later map.")
    return int(replace(steps, labels=labels).clock(length)[-1])
