"""Names for the rasters inside one file."""

from collections import defaultdict
from collections.abc import Mapping

from geoauto._runtime.errors import GeoautoError, listing
from geoauto._sites.layer import Layer

Layers = dict[str, Layer | GeoautoError]  # a faulty layer is the error to raise if the formula uses it


def by_short_names(found: Mapping[tuple[str, ...], Layer | GeoautoError], origin: str) -> Layers:
    """Each raster under the last part of its path. Those that share it get their group or folder in front."""
    paths = defaultdict(list)
    for path in found:
        paths[path[-1]].append(path)
    layers: Layers = {}
    for name, sharing in paths.items():
        if len(sharing) == 1:
            layers[name] = found[sharing[0]]
            continue
        in_full = {"_".join(path): found[path] for path in sharing}
        layers[name] = GeoautoError(f"{origin} has several rasters called {name}. Write one of {listing(in_full)}.")
        layers |= in_full
    return layers
