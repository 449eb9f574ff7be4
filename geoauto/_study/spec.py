"""The structure of a model, apart from its formula and its data."""

from dataclasses import dataclass, replace
from typing import Any

import numpy as np
import pandas as pd

from geoauto._graph import matching
from geoauto._graph.rule import Rules
from geoauto._options.choices import CENTERINGS, EDGES, MISSING
from geoauto._options.inputs import Inputs
from geoauto._read.catalog import Catalog
from geoauto._read.raster.align import align
from geoauto._runtime.errors import GeoautoError, listing, require_choice, require_count
from geoauto._sites.sites import RasterSites, Sites


@dataclass(frozen=True, eq=False)
class Spec:
    """`held` is a variable's name, a list of ids, or on a raster a list of [x, y]. The first Study sets `time_step`."""

    rules: Rules
    centering: str = "centered"
    edges: str = "free"
    missing: str = "drop"
    lags: int = 0
    held: str | list[Any] | None = None
    time_step: float | None = None

    def __post_init__(self) -> None:
        require_choice("centering", self.centering, CENTERINGS)
        require_choice("edges", self.edges, EDGES)
        require_choice("missing", self.missing, MISSING)
        require_count("lags", self.lags, least=0)
        object.__setattr__(self, "lags", int(self.lags))
        if self.held is not None and self.edges == "integrate":
            raise GeoautoError("held and edges integrate are two ways to treat the border. Give one of them.")
        if self.rules.dependence == "past" and not self.lags:
            raise GeoautoError("dependence past needs time and lags. For no neighbours at all, use dependence none.")

    @property
    def links_within_slices(self) -> bool:
        return self.rules.dependence not in ("none", "past")

    @property
    def baseline_meaning(self) -> str:
        return "logistic regression on the same covariates" + " and the earlier slices" * bool(self.lags)

    def past_only(self) -> "Spec":
        """The baseline's structure: no links inside a slice."""
        if not self.links_within_slices:
            return self
        rules = replace(self.rules, dependence="past" if self.lags else "none")
        return replace(self, rules=rules, edges="free" if self.edges == "integrate" else self.edges)

    @property
    def holds_sites(self) -> bool:
        return self.edges == "condition" or self.held is not None

    def named_as_held(self, sites: Sites, rows: np.ndarray) -> np.ndarray:
        """Which of these sites the user asked to hold."""
        if isinstance(self.held, str):
            values = sites.columns[self.held][rows]
            if isinstance(values, pd.Categorical) or not np.isin(np.nan_to_num(values), (0, 1)).all():
                raise GeoautoError(f"{self.held} must be 1 or true at the sites to hold, and 0 or blank elsewhere.")
            return values == 1
        units = sites.locate(rows)[0]
        if isinstance(sites, RasterSites):
            return np.isin(units, sites.space.cells_at(np.array(self.held, np.float64).reshape(-1, 2)))
        ids, wanted, _ = matching.comparable(matching.spelled(sites.space.ids), matching.spelled(self.held or ()))
        if not wanted.isin(ids).all():
            raise GeoautoError(
                f"held names {listing(wanted[~wanted.isin(ids)])}, which is neither a column nor among the ids "
                f"({listing(ids, 4)}). Name the id column with unit."
            )
        return ids.isin(wanted)[units]

    def to_json(self) -> dict[str, Any]:
        return vars(self) | {"rules": self.rules.to_json()}

    @classmethod
    def from_json(cls, saved: dict[str, Any]) -> "Spec":
        saved = saved | {"rules": Rules.from_json(saved["rules"])}
        return cls(**saved)


def read_held(held: Any, sites: Sites) -> str | list[Any] | None:
    """The user's `held` in a form that can be saved: from a name, ids, or a mask over the units."""
    if held is None or isinstance(held, str):
        return held
    if isinstance(sites, RasterSites):
        return _held_cells(held, sites)
    if isinstance(held, pd.Series) and held.dtype == bool and not held.index.equals(sites.frame.index):
        held = held.reindex(sites.frame.index, fill_value=False)
    values, ids = (
        np.atleast_1d(list(held) if isinstance(held, set | range) else held),
        matching.spelled(sites.space.ids),
    )
    if values.dtype != bool and not (len(values) == sites.size > 2 and np.isin(values, (0, 1)).all()):
        return matching.spelled(values).tolist()
    units = np.unique(sites.unit[values.astype(bool)]) if values.shape == (sites.size,) else None
    if units is None or ids.has_duplicates or not np.array_equal(np.isin(sites.unit, units), values):
        raise GeoautoError(
            f"A mask for held needs {sites.size} values, distinct ids, and the same value in all of a unit's rows. "
            "Or put it in a column and give that name."
        )
    return ids[units].tolist()


def _held_cells(held: Any, sites: RasterSites) -> list[Any]:
    """A DataArray is placed by its coordinates, and a plain array by position."""
    if hasattr(held, "dims"):
        layer, grid = Catalog({"held": held}, Inputs()).layer("held"), sites.space
        held = align(layer, replace(layer, origin="the data", grid=grid), None, True).read(grid.whole)[0]
    values = np.nan_to_num(held) if isinstance(held, np.ndarray) else np.empty(0)
    if values.shape != sites.space.shape or not np.isin(values, (0, 1)).all():
        raise GeoautoError(f"On a raster, held is a layer's name or a true/false array of shape {sites.space.shape}.")
    return sites.space.centres(np.flatnonzero(values)).tolist()
