"""The result of holding a forecast against a later map."""

from pathlib import Path

from geoauto._api.maps import Maps
from geoauto._diagnostics.validation import Validated
from geoauto._record.record import Record
from geoauto._report import validation
from geoauto._report.summary import Summary
from geoauto._runtime.errors import GeoautoWarning
from geoauto._runtime.notes import Log
from geoauto._write.tables import write_csv


class Validation(Maps):
    """The result of `Fit.validate`, with the maps "outcome", "forecast" and "chance_of_change".

    "outcome" is 0 where a site rightly stayed, 1 for a hit, 2 for a miss and 3 for a false alarm. `write` adds
    validation.html and scores.csv to the maps.

    Attributes
    ----------
    scores
        For the forecast, the baseline and persistence: how well each foresaw change at the sites at risk.
    warnings, notes
        As on a Fit.

    Examples
    --------
    >>> town, options = "sample_data/new_town", {"time": "year", "lags": 1, "transition": "gain"}
    >>> fit = geoauto.fit("I(cover == 2) ~ slope", [f"{town}/cover_20[01]0.tif", f"{town}/slope.tif"], **options)
    >>> scores = fit.validate(f"{town}/cover_2020.tif").scores
    >>> bool(scores.brier["forecast"] < scores.brier["persistence"])
    True
    """

    def __init__(self, record: Record, result: Validated, log: Log) -> None:
        super().__init__(result.sites, result.prediction, "validation", result.paths)
        self._record, self._result, self._log = record, result, log
        self.scores = result.scores
        self.warnings: list[GeoautoWarning] = list(log.warnings)
        self.notes: list[str] = list(log.notes)

    def summary(self) -> Summary:
        """The verdict in words, and the scores."""
        return validation.summarise(self._record, self._result, self._log)

    def _write_into(self, folder: Path, resolution: float | None) -> None:
        super()._write_into(folder, resolution)
        caveat = self._result.prediction.maps[0].caveat
        write_csv((self.scores.assign(caveat=caveat) if caveat else self.scores).reset_index(), folder / "scores.csv")
        (folder / "validation.html").write_text(validation.render(self._record, self._result, self._log), "utf-8")
