"""All the checks of one fit on one set of data."""

import json
import os
from collections.abc import Sequence
from dataclasses import dataclass, field, replace
from functools import partial
from pathlib import Path
from typing import Any

import pandas as pd

from geoauto._diagnostics import scores
from geoauto._diagnostics.cross_validation import cross_validate
from geoauto._diagnostics.join_counts import join_counts
from geoauto._diagnostics.tables import besag_table, calibration_table
from geoauto._maps.predictor import Predictor, Sampling
from geoauto._options.samplers import Auto
from geoauto._report.summary import Summary
from geoauto._runtime import notes
from geoauto._runtime.errors import GeoautoWarning, require_count
from geoauto._runtime.runner import Runner
from geoauto._study.study import Study
from geoauto._write import staging


@dataclass(frozen=True, eq=False, repr=False)
class Checks:
    """`scores`, `calibration` and `besag` describe the conditional map, which sees the neighbours' true values.

    `join_counts` with its `p_value`, and `cross_validation`, are None where they were skipped.
    """

    scores: dict[str, Any]
    calibration: pd.DataFrame
    besag: pd.DataFrame
    join_counts: pd.DataFrame | None
    p_value: float | None
    cross_validation: pd.DataFrame | None
    warnings: list[GeoautoWarning]
    _source: tuple[Predictor, Study, Sequence[Path], Sampling] = field(compare=False)

    @property
    def verdicts(self) -> list[str]:
        """What the slow checks found, in words."""
        verdicts = []
        if self.p_value is not None:
            found = "does not reproduce" if self.p_value <= 0.05 else "is consistent with"
            verdicts.append(f"The model {found} the observed clustering (join-count test, p = {self.p_value:.3f}).")
        if self.cross_validation is not None:
            auc = [f"{value:.3f} for the {name} model" for name, value in self.cross_validation.auc.dropna().items()]
            verdicts += [f"On hidden blocks the AUC is {' and '.join(auc)}."] * bool(auc)
        return verdicts

    def summary(self) -> Summary:
        """Every check as text."""
        blocks = [*map("Warning: {}".format, self.warnings), *self.verdicts]
        blocks += [f"{title}\n{table.round(3).to_string()}" for title, table in self._tables().items()]
        return Summary("\n\n".join(blocks))

    def write(self, folder: str | os.PathLike[str], *, overwrite: bool = False) -> None:
        """Write checks.json, and checks.html: the fit's report with these checks in it."""
        from geoauto._report.content import Content
        from geoauto._report.page import render

        predictor, study, paths, sampling = self._source
        tables = {name: getattr(self, name) for name in ("calibration", "besag", "join_counts", "cross_validation")}
        saved = {
            name: None if t is None else json.loads(t.reset_index().to_json(orient="records"))
            for name, t in tables.items()
        }
        saved |= {"scores": self.scores, "p_value": self.p_value, "warnings": list(map(str, self.warnings))}
        content = Content.of(
            predictor, study, replace(sampling, draws=None, sampler=Auto(), runner=Runner()), (None, None)
        )
        with staging.staged(Path(folder), overwrite, paths) as scratch:
            (scratch / "checks.json").write_text(json.dumps(saved, indent=1), "utf-8")
            (scratch / "checks.html").write_text(render(replace(content, checks=self)), "utf-8")

    def __repr__(self) -> str:
        return self.summary()

    def _tables(self) -> dict[str, pd.DataFrame]:
        tables = {
            "Join counts (step 0 counts the ones)": self.join_counts,
            "Spatial block cross-validation": self.cross_validation,
            "Conditional map, which flatters": pd.DataFrame([self.scores], [""]),
            "Calibration": self.calibration,
            "Besag's table": self.besag,
        }
        return {title: table for title, table in tables.items() if table is not None}


def run_checks(
    predictor: Predictor, opened: tuple[Study, Sequence[Path]], sampling: Sampling, folds: int, log: notes.Log
) -> Checks:
    (study, paths), record = opened, predictor.record
    require_count("draws", sampling.draws, least=0 if sampling.draws == 0 else 19)
    require_count("folds", folds, least=0)
    terms = study.terms(sampling.runner)
    statistics = scores.statistics(
        terms.total(partial(scores.survey, theta=record.theta), "Scores"), record.spread.covariance
    )
    joins, p_value, validation = None, None, None
    if sampling.draws:
        simulator = predictor.simulator(study, sampling)
        predictor.caveat(study, simulator, "maps drawn from it are")
        joins, p_value = join_counts(simulator.piece.model, study.spatial_graph(), simulator, sampling.draws)
    if folds:
        validation = cross_validate(study.piece("Cross-validation").model, record.method, folds, sampling)
    shown = {name: statistics.get(name) for name in ("sae", "sse", "scp", "auc")}
    tables = calibration_table(statistics), besag_table(terms, record.theta)
    return Checks(shown, *tables, joins, p_value, validation, list(log.warnings), (predictor, study, paths, sampling))
