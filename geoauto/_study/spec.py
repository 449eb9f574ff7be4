"""The structure of a model, apart from its formula and its data."""

from dataclasses import dataclass
from typing import Any

import numpy as np
import pandas as pd

from geoauto import _keys
from geoauto._errors import GeoautoError, listing, require_choice, require_count
from geoauto._gis.sites import RasterSites, Sites
from geoauto._graph.rule import Rules
from geoauto._options import CENTERINGS, EDGES, MISSING


@dataclass(frozen=True, eq=False)
class Spec:
    """`held` is a variable's name, a list of ids, or for a raster a list of [x, y]."""

    rules: Rules
    centering: str = "centered"
    edges: str = "free"
    missing: str = "drop"
    lags: int = 0
    held: str | list[Any] | None = None

    def __post_init__(self) -> None:
        require_choice("centering", self.centering, CENTERINGS)
        require_choice("edges", self.edges, EDGES)
        require_choice("missing", self.missing, MISSING)
        require_count("lags", self.lags, least=0)
        object.__setattr__(self, "lags", int(self.lags))
        if self.held is not None and self.edges == "integrate":
            raise GeoautoError("held and edges integrate are two ways to treat the border. Give one of them.")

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
        ids, wanted, _ = _keys.comparable(_keys.spelled(sites.space.ids), _keys.spelled(self.held or ()))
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
        return cls(**saved | {"rules": Rules.from_json(saved["rules"])})


def read_held(held: Any, sites: Sites) -> str | list[Any] | None:
    """The user's `held` in a form that can be saved: from a name, ids, or a mask over the units."""
    if held is None or isinstance(held, str):
        return held
    if hasattr(held, "dims") and isinstance(sites, RasterSites) and sites.template:
        like, y, x = sites.template
        held = held.reindex_like(like, fill_value=False).transpose(y, x)
    elif isinstance(held, pd.Series) and not isinstance(sites, RasterSites) and held.dtype == bool:
        held = held if held.index.equals(sites.frame.index) else held.reindex(sites.frame.index, fill_value=False)
    values = np.asarray(held if hasattr(held, "shape") else list(held))
    if isinstance(sites, RasterSites):
        if values.shape != sites.space.shape or not np.isin(values, (0, 1)).all():
            raise GeoautoError(
                f"On a raster, held is a layer's name or a true/false array of shape {sites.space.shape}."
            )
        return sites.space.centres(np.flatnonzero(values)).tolist()
    if values.dtype != bool:
        return _keys.spelled(values).tolist()
    ids = _keys.spelled(sites.space.ids)
    if values.shape != (sites.size,) or ids.has_duplicates:
        raise GeoautoError(f"A mask for held needs {sites.size} values and distinct ids. Or give a column's name.")
    return ids[np.unique(sites.unit[values])].tolist()
