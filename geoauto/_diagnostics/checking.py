"""All the checks of one fit on one set of data."""

from dataclasses import dataclass
from functools import partial

import pandas as pd

from geoauto._diagnostics import scores
from geoauto._diagnostics.cross_validation import cross_validate
from geoauto._diagnostics.join_counts import join_counts
from geoauto._diagnostics.tables import besag_table, calibration_table
from geoauto._maps.predictor import Predictor
from geoauto._maps.settings import Sampling
from geoauto._record.statistics import selected
from geoauto._runtime.errors import GeoautoWarning, require_count
from geoauto._study.study import Study


@dataclass(frozen=True, eq=False, repr=False)
class CheckResults:
    """What `geoauto.Checks` shows."""

    scores: dict[str, float | None]
    calibration: pd.DataFrame
    besag: pd.DataFrame
    join_counts: pd.DataFrame | None
    p_value: float | None
    cross_validation: pd.DataFrame | None
    warnings: list[GeoautoWarning]

    @property
    def verdicts(self) -> list[str]:
        """What the slow checks found, in words."""
        verdicts = []
        if self.p_value is not None:
            found = "does not reproduce" if self.p_value <= 0.05 else "is consistent with"
            verdicts.append(f"The model {found} the observed clustering (join-count test, p = {self.p_value:.3f}).")
        if self.cross_validation is not None and self.cross_validation.auc.notna().any():
            auc = [f"{value:.3f} for the {name} model" for name, value in self.cross_validation.auc.dropna().items()]
            verdicts.append(f"On hidden blocks the AUC is {' and '.join(auc)}.")
        return verdicts


def run_checks(predictor: Predictor, study: Study, sampling: Sampling, folds: int) -> CheckResults:
    """No draws, or no folds, skips the check that needs them. The caller adds the warnings."""
    require_count("draws", sampling.draws, least=0 if sampling.draws == 0 else 19)
    require_count("folds", folds, least=0)
    record, terms = predictor.record, study.terms(sampling.runner)
    statistics = scores.statistics(
        terms.total(partial(scores.survey, theta=record.theta), "Scores"), record.spread.covariance
    )
    joins, p_value, validation = None, None, None
    if sampling.draws:
        simulator = predictor.simulator(study, sampling)
        predictor.caveat_of_draws(study, simulator.mixed, "maps drawn from it are", sampling)
        joins, p_value = join_counts(simulator.piece.model, study.spatial_graph(), simulator, sampling.draws)
    if folds:
        validation = cross_validate(study.piece("Cross-validation").model, record.method, folds, sampling)
    shown = selected(statistics, ("sae", "sse", "scp", "auc"))
    tables = calibration_table(statistics.get("calibration", [])), besag_table(terms, record.theta)
    return CheckResults(shown, *tables, joins, p_value, validation, [])
