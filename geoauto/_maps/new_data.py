"""Open new data for a fitted model, and say where they differ from what it was fitted to."""

from collections.abc import Sequence
from dataclasses import replace
from pathlib import Path
from typing import Literal, NamedTuple

from geoauto._formula.derived import distance_targets
from geoauto._formula.expression import Expression
from geoauto._options.choices import MapKind
from geoauto._options.inputs import Inputs
from geoauto._read.catalog import Catalog
from geoauto._read.sources import Data
from geoauto._record.call import reusable
from geoauto._record.record import Record
from geoauto._runtime import notes
from geoauto._runtime.errors import DataWarning, GeoautoError, listing
from geoauto._runtime.runner import Runner
from geoauto._study import setting
from geoauto._study.opening import absent_outcomes, open_sites
from geoauto._study.study import Study

Purpose = Literal[MapKind, "forecast", "simulate", "check", "curves"]

_OTHER_GRAIN = 1.4
_RESPONSE_NEEDED = {
    "conditional": "A conditional map uses the observed neighbours (kind marginal or independent does not)",
    "residual": "A residual is observed less fitted",
    "check": "Checks compare the model with the observed map",
    "curves": "Curves and importance hold the neighbours at their observed values",
    "forecast": "A forecast starts from the observed slices",
}


class Opened(NamedTuple):
    """A study, and the files that it was read from, which no result may overwrite."""

    study: Study
    paths: Sequence[Path]


def open_new_data(
    record: Record, data: Data, inputs: Inputs, purpose: Purpose, runner: Runner, also: Sequence[Expression] = ()
) -> Opened:
    """The response is read if the data have it, and required only if the purpose needs it.

    The sites get the variables of the expressions `also`, too.
    """
    formula = record.design.formula
    targets = distance_targets(formula.text, *(expression.source for expression in also))
    catalog = Catalog(data, inputs, reusable(record.call, inputs), targets)
    spec, classes, need = record.spec, record.classes, _RESPONSE_NEEDED.get(purpose)
    if spec.start is not None:
        need = need or "One-way change starts from the observed slices"
    elif formula.follows:
        need = need or "Some of this model's covariates read the response in the slice before"
    elif purpose == "independent":
        rules = replace(spec.rules, dependence="none", directions=None)
        spec, classes = replace(spec, rules=rules, edges="free", lags=0, held=None), ()
    elif spec.holds_sites:
        need = need or "This model holds some sites at their observed values"
    absent = absent_outcomes(catalog, formula)
    if absent and need:
        raise GeoautoError(f"{need}, so the data must include {listing(absent)}.")

    sites, selection = open_sites(catalog, formula, spec, not absent, also)
    if spec.lags and absent:
        notes.note("Without an observed response, the first slices were drawn as if they had no past.")
    draws = purpose == "simulate"
    study = Study.apply(
        sites, spec, record.design, classes, selection, runner, "Drawing from the model" if draws else None
    )

    warn_of_extrapolation(record, study)
    if classes:
        _warn_of_another_graph(record, study)
    blank = sum(study.census.dropped.get(f"missing {name}", 0) for name in selection.outcomes)
    if blank and need is None and spec.missing == "drop":
        notes.note(
            f"{blank:,} sites have no response, and are blank as in the fit. To map them, leave the response out."
        )
    return Opened(study, catalog.paths)


def warn_of_extrapolation(record: Record, study: Study) -> None:
    for name, (low, high) in record.ranges.items():
        lowest, highest = study.census.ranges.get(name, (low, high))
        if min(lowest - low, high - highest) < -1e-6 * (high - low):
            notes.warn(
                DataWarning,
                f"{name} runs from {lowest:.6g} to {highest:.6g} here, outside the fitted range of {low:.6g} to "
                f"{high:.6g}. The model extrapolates there.",
            )


def _warn_of_another_graph(record: Record, study: Study) -> None:
    for name, here in setting.grain(study).items():
        fitted = record.call.get("grain", {}).get(name, here)
        if max(here, fitted) > _OTHER_GRAIN * min(here, fitted):
            notes.warn(
                DataWarning,
                f"The {name} is {here:.3g} here, and was {fitted:.3g} in the fit. Probabilities and eta hold only "
                "at the scale they were fitted at, so this result can be far off. Match the fitted data, or refit.",
            )
    if setting.fingerprint(study) != record.call["fingerprint"]:
        notes.warn(
            DataWarning,
            "The model's own weights or held sites were given by position, and these data lie or are ordered "
            "differently, so they may land on other sites. Fit with a column of ids (unit), or hold by a variable.",
        )
