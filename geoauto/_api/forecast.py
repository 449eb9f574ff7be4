"""The result of looking ahead."""

from collections.abc import Sequence
from pathlib import Path

from geoauto._api.maps import Maps
from geoauto._maps.predictor import Prediction
from geoauto._record.record import Record
from geoauto._report import forecast
from geoauto._report.summary import Summary
from geoauto._sites.sites import Sites


class Forecast(Maps):
    """The result of `Fit.forecast`: the map "forecast" and its companions, with a slice for each step.

    Examples
    --------
    >>> town, options = "sample_data/new_town", {"time": "year", "lags": 1, "transition": "gain"}
    >>> fit = geoauto.fit("I(cover == 2) ~ slope", [f"{town}/cover_20[01]0.tif", f"{town}/slope.tif"], **options)
    >>> fit.forecast(amount=500).summary()
    Of the 15,473 sites at risk, 500 are expected to change by year 2020...
    """

    def __init__(self, record: Record, sites: Sites, prediction: Prediction, inputs: Sequence[Path]) -> None:
        super().__init__(sites, prediction, "predictions", inputs)
        self._record = record

    def summary(self) -> Summary:
        """The expected number of sites that are yes, or under one-way change that change, in words."""
        return forecast.summarise(self._record, self._sites, self._maps)
