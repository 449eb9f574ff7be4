"""The checks of a fit, to print or write."""

import json
import os
from dataclasses import dataclass, replace
from pathlib import Path

import pandas as pd

from geoauto._diagnostics.checking import CheckResults
from geoauto._maps.new_data import Opened
from geoauto._maps.predictor import Predictor
from geoauto._maps.settings import sampling_call
from geoauto._report.summary import Summary
from geoauto._runtime.runner import Place
from geoauto._runtime.saved import JsonObject
from geoauto._write import staging


@dataclass(frozen=True, eq=False, repr=False)
class Checks(CheckResults):
    """The result of `Fit.check`.

    Attributes
    ----------
    verdicts
        What the slow checks found, in words.
    join_counts, p_value
        Pairs of ones by distance against maps drawn from the fit, and one test of them all. None if skipped.
    cross_validation
        Scores on hidden blocks, beside those of logistic regression. None if skipped.
    scores, calibration, besag
        How well the conditional map fits. It sees the neighbours' true values, so these flatter.

    Examples
    --------
    >>> fit = geoauto.fit("I(SID74 > 0) ~ BIR74", "sample_data/nc_sids/sids2.shp", seed=1)
    >>> fit.check(draws=99, folds=0).verdicts
    ['The model is consistent with the observed clustering (join-count test, p = ...).']
    """

    _predictor: Predictor
    _opened: Opened
    _seed: int

    def summary(self) -> Summary:
        """Every check as text."""
        blocks = [*map("Warning: {}".format, self.warnings), *self.verdicts]
        blocks += [f"{title}\n{table.round(3).to_string()}" for title, table in self._tables().items()]
        return Summary("\n\n".join(blocks))

    def write(self, folder: str | os.PathLike[str], *, overwrite: bool = False) -> None:
        """Write checks.json, and checks.html: the fit's report with these checks in it."""
        from geoauto._report.content import Content
        from geoauto._report.page import render

        tables = {name: getattr(self, name) for name in ("calibration", "besag", "join_counts", "cross_validation")}
        saved: JsonObject = {
            name: None if t is None else json.loads(t.reset_index().to_json(orient="records"))
            for name, t in tables.items()
        }
        saved |= {"scores": self.scores, "p_value": self.p_value, "warnings": list(map(str, self.warnings))}
        with sampling_call(Place(), self._seed) as sampling:
            content = Content.of(self._predictor, self._opened.study, sampling)
        with staging.staged(Path(folder), overwrite, self._opened.paths) as scratch:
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
