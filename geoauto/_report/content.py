"""What a report or a figure is drawn from."""

from dataclasses import dataclass
from functools import cached_property

import numpy as np
import pandas as pd

from geoauto._diagnostics import reading
from geoauto._diagnostics.checking import CheckResults
from geoauto._diagnostics.profile import Profile, profile
from geoauto._diagnostics.tables import besag_table
from geoauto._formula.changes import Changes
from geoauto._maps.predictor import Predictor
from geoauto._maps.settings import Sampling
from geoauto._options.choices import Scale
from geoauto._record.record import Record
from geoauto._runtime import notes
from geoauto._sites.sites import RasterSites, Sites
from geoauto._sites.tiles import preview_step
from geoauto._study.study import Study
from geoauto._write.map import Map


def thinned(sites: Sites, values: np.ndarray) -> np.ndarray:
    """[..., site] as a picture takes it: of a raster, as [..., slice, row, column] with few enough cells."""
    if not isinstance(sites, RasterSites):
        return values
    return sites.shaped(values)[..., :: preview_step(sites.space), :: preview_step(sites.space)]


@dataclass(frozen=True, eq=False)
class Content:
    """A loaded model has no `study` and no `maps`, so its report has no maps."""

    record: Record
    study: Study | None = None
    maps: list[Map] | None = None
    scale: Scale = "zero-one"
    change: Changes | None = None
    checks: CheckResults | None = None

    @classmethod
    def of(cls, predictor: Predictor, study: Study | None, sampling: Sampling) -> "Content":
        with notes.gathered(announce=False):
            maps = predictor.maps(study, "conditional", None, sampling).maps if study else None
        return cls(predictor.record, study, maps)

    @cached_property
    def pictured(self) -> np.ndarray:
        """The fitted and observed values: [2, slice, row, column] of a raster, thinned if large; else [2, row]."""
        assert self.study is not None and self.maps is not None
        fitted, sites = self.maps[0], self.study.sites
        if fitted.tiles is not None:
            return fitted.tiles.preview
        piece = self.study.piece()
        values = np.array([fitted.values, piece.spread(np.where(piece.model.observed, piece.model.y, np.nan))])
        return thinned(sites, values)

    @cached_property
    def besag(self) -> pd.DataFrame | None:
        """For a large raster, of a subsample."""
        if self.checks is not None:
            return self.checks.besag
        if self.study is None or not self.record.classes:
            return None
        table = besag_table(self.study.subsample() if self.study.tiled else self.study.piece().model, self.record.theta)
        return table if len(table) else None

    @cached_property
    def saved(self) -> Record:
        """The record with its curves and importance, and those of its baseline."""
        return reading.with_readings(self.record, self.study)

    @cached_property
    def curves(self) -> pd.DataFrame | None:
        """With the neighbours held. None for a model that was saved without them."""
        return None if self.saved.reading is None else reading.curve_table(self.record, self.saved.reading)

    @cached_property
    def free_curves(self) -> pd.DataFrame | None:
        """The baseline's."""
        baseline = self.saved if self.saved.is_baseline else self.saved.baseline
        return None if baseline is None or baseline.reading is None else reading.curve_table(baseline, baseline.reading)

    @cached_property
    def importance(self) -> pd.DataFrame | None:
        return None if self.saved.reading is None else reading.importance_table(self.record, self.saved.reading)

    @cached_property
    def profile(self) -> Profile | None:
        with notes.gathered(announce=False):
            return None if self.study is None else profile(self.record, self.study)
