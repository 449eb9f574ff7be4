"""Refuse, before it starts, work that needs a whole raster which will not fit in memory."""

from geoauto._model.model import Model
from geoauto._runtime import limits, notes
from geoauto._runtime.errors import DataWarning, GeoautoError
from geoauto._sites.sites import RasterSites, Sites
from geoauto._study.spec import Spec
from geoauto._study.tiling import Tiling

_SMALL_CHUNKED_SITES = 1_000_000
_COPIES = 4  # that are alive at once while a Model is assembled
_REMEDY = "Crop or coarsen it; mple, firth, cox-snell and lasso with block or sandwich errors work tile by tile."


def model_bytes(sites: Sites, spec: Spec, tiling: Tiling | None, columns: int) -> float:
    """About what a Model of all the sites takes."""
    links = len(tiling.stencil.offsets) * (1 + spec.lags) if tiling else 4
    return sites.size * (8.0 * columns + 13 * links + 30)


def bytes_per_site(model: Model) -> float:
    """What a Model takes, with its baseline's graph and the masks that it keeps."""
    graph = sum(array.nbytes for array in model.graph.arrays) * (1.5 if any(model.graph.lags) else 1)
    return (model.matrix.nbytes + graph + model.layout.unit.nbytes + model.layout.step.nbytes) / max(model.size, 1) + 8


def require_room(work: str, sites: RasterSites, spec: Spec, tiling: Tiling | None, columns: int) -> None:
    """Chunked data were made so to stay out of memory, so only small ones are loaded unasked."""
    needed = _COPIES * model_bytes(sites, spec, tiling, columns)
    holding = f"{work} cannot work out of core. Holding the whole raster"
    limits.require_memory(holding, needed, _REMEDY)
    if sites.chunk is None:
        return
    message = f"{holding} takes about {needed / 1e9:.2g} GB of memory"
    if sites.size > _SMALL_CHUNKED_SITES:
        raise GeoautoError(f"{message}. Call .load() on the data if you can spare that. Or: {_REMEDY}")
    notes.warn(DataWarning, f"{message}, so the chunked data were loaded.")
