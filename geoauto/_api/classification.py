"""A yes/no map."""

from collections.abc import Sequence
from pathlib import Path

import pandas as pd

from geoauto._api.maps import Maps
from geoauto._maps.predictor import Prediction
from geoauto._maps.threshold import Cut
from geoauto._report import cut_text
from geoauto._report.summary import Summary
from geoauto._sites.sites import Sites
from geoauto._write.tables import write_csv


class Classification(Maps):
    """The result of `Fit.classify`: the map "classes", and the probability map that it cuts.

    `write` adds threshold.csv to the maps.

    Attributes
    ----------
    attrs
        Among them the "threshold", and its "sensitivity", "specificity" and "tss", which are NaN without a response.

    Examples
    --------
    >>> fit = geoauto.fit("I(SID74 > 0) ~ BIR74", "sample_data/nc_sids/sids2.shp", seed=1)
    >>> result = fit.classify("prevalence")
    >>> list(result), int(result["classes"].sum())
    (['classes', 'marginal', 'marginal_mcse'], 87)
    """

    def __init__(self, sites: Sites, prediction: Prediction, cut: Cut, inputs: Sequence[Path]) -> None:
        super().__init__(sites, prediction, "predictions", inputs)
        self._cut, self._kind, self._caveat = cut, str(self.attrs["kind"]), prediction.maps[0].caveat

    def summary(self) -> Summary:
        """The threshold and its scores in words."""
        return cut_text.summarise(self._cut, self._kind, self._caveat)

    def _write_into(self, folder: Path, resolution: float | None) -> None:
        super()._write_into(folder, resolution)
        write_threshold(self._cut, self._kind, self._caveat, folder)


def write_threshold(cut: Cut, kind: str, caveat: str, folder: Path) -> None:
    row = {"kind": kind, **cut.attributes} | ({"caveat": caveat} if caveat else {})
    write_csv(pd.DataFrame([row]), folder / "threshold.csv")
