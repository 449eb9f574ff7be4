"""Autologistic regression for yes/no maps. Start with `geoauto.fit`."""

from importlib import import_module as _import_module
from typing import TYPE_CHECKING as _TYPE_CHECKING

from geoauto._errors import (
    ConvergenceWarning,
    DataWarning,
    DegeneracyWarning,
    GeoautoError,
    GeoautoWarning,
    InferenceWarning,
)
from geoauto._inputs import Inputs
from geoauto._options import (
    GPL,
    MCML,
    MPLE,
    SA,
    Auto,
    Bayes,
    Blocks,
    Bootstrap,
    Cluster,
    Coding,
    CoxSnell,
    Exact,
    Firth,
    Gibbs,
    Lasso,
    Perfect,
    Sandwich,
    Subsampling,
)
from geoauto._version import VERSION as __version__

if _TYPE_CHECKING:
    from geoauto._api import fit, simulate
    from geoauto._checks import Checks
    from geoauto._compare import compare
    from geoauto._fit import Fit, load
    from geoauto._maps.result import Maps, Scenario
    from geoauto._neighborhood import Neighborhood, neighbors

# These pull in numba and the GIS libraries, so they load on first use and `geoauto --help` answers at once.
_LATE = {
    "fit": "_api", "simulate": "_api", "load": "_fit", "Fit": "_fit", "compare": "_compare",
    "Maps": "_maps.result", "Scenario": "_maps.result", "Checks": "_checks",
    "neighbors": "_neighborhood", "Neighborhood": "_neighborhood",
}  # fmt: skip

__all__ = [
    "GPL", "MCML", "MPLE", "SA", "Auto", "Bayes", "Blocks", "Bootstrap", "Checks", "Cluster", "Coding",
    "ConvergenceWarning",
    "CoxSnell", "DataWarning", "DegeneracyWarning", "Exact", "Firth", "Fit", "GeoautoError", "GeoautoWarning", "Gibbs",
    "InferenceWarning", "Inputs", "Lasso", "Maps", "Neighborhood", "Perfect", "Sandwich", "Scenario", "Subsampling",
    "__version__", "compare", "fit", "load", "neighbors", "simulate",
]  # fmt: skip


def __getattr__(name: str) -> object:
    if name not in _LATE:
        raise AttributeError(f"module 'geoauto' has no attribute {name!r}")
    return getattr(_import_module(f"geoauto.{_LATE[name]}"), name)


def __dir__() -> list[str]:
    return list(__all__)
