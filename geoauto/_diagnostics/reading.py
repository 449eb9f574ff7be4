"""A fit's curves and importance: computed from a study, or as they were saved."""

from dataclasses import replace

import pandas as pd

from geoauto._diagnostics import curves, importance
from geoauto._diagnostics.setting_values import Setter, columns_of
from geoauto._diagnostics.site_sample import SiteSample
from geoauto._formula.expression import Level
from geoauto._maps.predictor import Predictor
from geoauto._options.inputs import Inputs
from geoauto._read.sources import Data
from geoauto._record.reading import CURVE_NUMBERS, Reading, curve_frame
from geoauto._record.record import Record
from geoauto._runtime import notes
from geoauto._runtime.errors import GeoautoError
from geoauto._runtime.runner import Runner
from geoauto._study.study import Study

_FEWEST_SITES, _MOST_SITES = 2_000, 25_000
_WORK = 8_000_000  # sites times the values and columns that each is computed for


def read_fit(record: Record, study: Study) -> Reading | None:
    """None if no site was observed with all its neighbours."""
    design = record.design
    axes = {name: curves.axis_of(record, study, name) for name in design.formula.covariates if columns_of(design, name)}
    per_site = 4 * len(record.names) + sum(2 * len(axis.values) + importance.GROUPS for axis in axes.values())
    sample = SiteSample.of(study, record.theta, max(_FEWEST_SITES, min(_WORK // per_site, _MOST_SITES)))
    if sample is None:
        return None
    table: dict[str, list[Level]] = {name: [] for name in ("variable", "value", *CURVE_NUMBERS, "kind")}
    sizes = {}
    for name, axis in axes.items():
        setter = Setter(record, sample, name)
        for column, values in curves.curve(record, sample, setter, name, axis).items():
            table[column] += values
        sizes[name] = importance.of_variable(sample, setter, name, axis)
    for name, parameters in importance.link_rows(record).items():
        sizes[name] = importance.of_links(record, sample, parameters)
    return Reading(curve_frame(table), sizes, sample.size, sample.sampled)


def with_readings(record: Record, study: Study | None) -> Record:
    """The record as it is saved: with its own reading, and its baseline's."""
    if study is None:
        return record
    baseline = record.baseline and with_readings(record.baseline, study.past_only())
    with notes.gathered(announce=False):
        return replace(record, reading=read_fit(record, study), baseline=baseline)


def reading_of(predictor: Predictor, data: "Data | None", inputs: Inputs | None, runner: Runner) -> Reading:
    """On the given data, else on the fitted data, else as saved."""
    record = predictor.record
    if data is None and inputs is None and predictor.own is None:
        if record.reading is None:
            raise GeoautoError("This model was saved without curves and importance. Pass the fitted data as data.")
        return record.reading
    study = predictor.open(data, inputs, "curves" if record.classes else "marginal", runner).study
    if (reading := read_fit(record, study)) is None:
        raise GeoautoError(
            "No site was observed with all its neighbours, so they cannot be held. Use the fit's baseline."
        )
    return reading


def curve_table(record: Record, reading: Reading) -> pd.DataFrame:
    table = reading.curves.copy()
    held = record.spec.links_within_slices
    outcome = "probability" if record.spec.start is None else "probability of 1 among the sites at risk"
    given = "the neighbours held as observed" if held else "no neighbours held"
    past = ", given the observed past" if record.spec.lags else ""
    table.attrs = {"neighbors": "held" if held else "free", "meaning": f"Mean {outcome}, with {given}{past}."}
    table.attrs |= {"sites": reading.sites, "sampled": reading.sampled}
    return table


def importance_table(record: Record, reading: Reading) -> pd.DataFrame:
    table = importance.table(record, reading.importance)
    meaning = "The mean change in a site's probability when it is given another site's value."
    table.attrs = {"meaning": meaning, "sites": reading.sites, "sampled": reading.sampled}
    return table
