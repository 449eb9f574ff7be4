"""Autologistic regression for yes/no maps. Start with `geoauto.fit`."""

from importlib import import_module as _import_module
from typing import TYPE_CHECKING as _TYPE_CHECKING

from geoauto._options.inputs import Inputs
from geoauto._options.methods import GPL, MCML, MPLE, SA, Bayes, Coding, CoxSnell, Exact, Firth, Lasso
from geoauto._options.samplers import Auto, Cluster, Gibbs, Perfect
from geoauto._options.uncertainty import Blocks, Bootstrap, Sandwich, Subsampling
from geoauto._runtime.errors import (
    ConvergenceWarning,
    DataWarning,
    DegeneracyWarning,
    GeoautoError,
    GeoautoWarning,
    InferenceWarning,
)
from geoauto._runtime.version import VERSION as __version__

if _TYPE_CHECKING:
    from geoauto._api.checks import Checks
    from geoauto._api.classification import Classification
    from geoauto._api.compare import compare
    from geoauto._api.fit import fit
    from geoauto._api.fit_rates import fit_rates
    from geoauto._api.fitted_model import Fit, load
    from geoauto._api.forecast import Forecast
    from geoauto._api.maps import Maps
    from geoauto._api.neighborhood import Neighborhood, neighbors
    from geoauto._api.rates import Rates
    from geoauto._api.scenario import Scenario
    from geoauto._api.simulate import simulate, simulate_maps
    from geoauto._api.validation import Validation

# These pull in numba and the GIS libraries, so they load on first use and `geoauto --help` answers at once.
_LATE = {
    "fit": "fit", "simulate": "simulate", "simulate_maps": "simulate",
    "load": "fitted_model", "Fit": "fitted_model", "compare": "compare",
    "Maps": "maps", "Checks": "checks", "neighbors": "neighborhood", "Neighborhood": "neighborhood",
    "Validation": "validation", "fit_rates": "fit_rates", "Rates": "rates",
    "Scenario": "scenario", "Classification": "classification", "Forecast": "forecast",
}  # fmt: skip

__all__ = [
    "GPL", "MCML", "MPLE", "SA", "Auto", "Bayes", "Blocks", "Bootstrap", "Checks", "Classification", "Cluster",
    "Coding", "ConvergenceWarning", "CoxSnell", "DataWarning", "DegeneracyWarning", "Exact", "Firth", "Fit",
    "Forecast", "GeoautoError", "GeoautoWarning", "Gibbs", "InferenceWarning", "Inputs", "Lasso", "Maps",
    "Neighborhood", "Perfect", "Rates", "Sandwich", "Scenario", "Subsampling", "Validation", "__version__", "compare",
    "fit", "fit_rates", "load", "neighbors", "simulate", "simulate_maps",
]  # fmt: skip


if not _TYPE_CHECKING:  # so that a type checker still catches a misspelt name

    def __getattr__(name: str) -> object:
        if name not in _LATE:
            raise AttributeError(f"module 'geoauto' has no attribute {name!r}")
        return getattr(_import_module(f"geoauto._api.{_LATE[name]}"), name)


def __dir__() -> list[str]:
    return list(__all__)
