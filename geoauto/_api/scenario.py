"""The result of changing the covariates."""

from pathlib import Path

from geoauto._api.classification import write_threshold
from geoauto._api.maps import Maps
from geoauto._maps.scenario import ScenarioResult
from geoauto._record.record import Record
from geoauto._report import scenario
from geoauto._report.summary import Summary
from geoauto._runtime.notes import Log
from geoauto._sites.sites import Sites
from geoauto._write.tables import write_csv


class Scenario(Maps):
    """The result of `Fit.scenario`: the maps "baseline" (as things are), "scenario", "change" and "outside".

    With a threshold, "gain_loss" is 0 where a site stays no, 1 for a loss, 2 for a gain and 3 where it stays yes.
    `write` adds the tables and scenario.html to the maps.

    Attributes
    ----------
    occupied
        The expected number of sites that are 1 in each state, and their area, with intervals. Bounds that
        cannot be found are NaN, with a warning.
    gain_loss
        The sites and area of each class of that map. None without a threshold.

    Examples
    --------
    >>> fit = geoauto.fit("I(SID74 > 0) ~ BIR74", "sample_data/nc_sids/sids2.shp", seed=1)
    >>> fit.scenario(shift={"BIR74": 500}).occupied.sites.round().to_dict()
    {'baseline': 87.0, 'scenario': 97.0, 'change': 10.0}
    """

    def __init__(self, record: Record, sites: Sites, result: ScenarioResult, log: Log) -> None:
        super().__init__(sites, result.prediction, "scenario", result.paths)
        self._record, self._result, self._log = record, result, log
        self.occupied = result.occupied
        self.gain_loss = result.gain_loss

    def summary(self) -> Summary:
        """The expected number of occupied sites and their area, with intervals; then gain and loss."""
        return scenario.summarise(self._result)

    def _not_always_written(self) -> set[str]:
        return {"baseline.tif", "change.tif", "gain_loss.tif", "gain_loss.csv", "threshold.csv"}

    def _write_into(self, folder: Path, resolution: float | None) -> None:
        super()._write_into(folder, resolution)
        caveat = self._result.prediction.maps[0].caveat
        for name, table in (("occupied", self.occupied), ("gain_loss", self.gain_loss)):
            if table is not None:
                write_csv((table.assign(caveat=caveat) if caveat else table).reset_index(), folder / f"{name}.csv")
        if self._result.cut is not None:
            write_threshold(self._result.cut, str(self.attrs["kind"]), caveat, folder)
        page = scenario.render(self._record, self._sites, self._result, self._log)
        (folder / "scenario.html").write_text(page, "utf-8")
