"""Which options go together, settled before any data are read."""

from geoauto._options.base import resolve
from geoauto._options.methods import METHODS, Method
from geoauto._options.uncertainty import UNCERTAINTIES, Blocks, Sandwich, Uncertainty, UncertaintyName
from geoauto._runtime.errors import GeoautoError
from geoauto._study.opening import Structure


def choose_errors(
    method: Method, uncertainty: UncertaintyName | Uncertainty | None, structure: Structure
) -> Uncertainty | None:
    """The error method, once the combination is known to make sense."""
    row, edges = METHODS[method.name], structure.edges
    if not row.likelihood and edges == "integrate":
        remedy = "With lags, use free edges." if structure.lags else "Choose mcml or bayes on a raster, or free edges."
        raise GeoautoError(f"edges integrate needs a likelihood, which {method.name} does not use. {remedy}")
    if row.likelihood and structure.lags and "integrate" in (edges, structure.missing):
        raise GeoautoError(
            f"{method.name} cannot integrate over a past that was not observed. With lags, use drop and free."
        )
    if uncertainty is None:
        return UNCERTAINTIES[row.default_errors]() if row.default_errors else None
    uncertainty = resolve("uncertainty", uncertainty, UNCERTAINTIES)
    if uncertainty.name not in row.errors:
        remedy = f"Use {' or '.join(row.errors)}."
        if row.likelihood:
            remedy = f"It has its own errors, so leave uncertainty out{', or use blocks' if row.errors else ''}."
        raise GeoautoError(f"uncertainty {uncertainty.name} does not apply to method {method.name}. {remedy}")
    return uncertainty


def whole_work(method: Method, uncertainty: Uncertainty | None) -> str | None:
    """The fit in words, if it cannot work tile by tile."""
    if METHODS[method.name].tiled and isinstance(uncertainty, Blocks | Sandwich):
        return None
    return f"Method {method.name}" + (f" with {uncertainty.name} errors" if uncertainty else "")
