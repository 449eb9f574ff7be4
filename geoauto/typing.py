"""The types that geoauto's functions take and give, for annotating your own code.

| Name | Is |
|---|---|
| `Data` | A path, Dataset, DataArray or (Geo)DataFrame; a list of these; or a mapping from names to them |
| `Neighbors` | A rule such as "queen:2", a kernel, a weights file, matrix or libpysal object; or a mapping of these |
| `Held` | A variable's name, ids or a mask |
| `Method`, `Uncertainty`, `Sampler` | An options object. `MethodName` and its like are the names that stand for one |
| `MapValues` | A DataArray on a raster's grid, or a Series on a table's index |
"""

from geoauto._api.maps import MapValues
from geoauto._graph.rule import Neighbors
from geoauto._options.choices import (
    Centering,
    Dependence,
    Direction,
    Edges,
    LagDependence,
    MapKind,
    Missing,
    Scale,
    Threshold,
    Transition,
)
from geoauto._options.methods import Method, MethodName
from geoauto._options.samplers import Sampler, SamplerName
from geoauto._options.uncertainty import Uncertainty, UncertaintyName
from geoauto._read.sources import Data
from geoauto._runtime.runner import Scheduler
from geoauto._study.held import Held

__all__ = [
    "Centering", "Data", "Dependence", "Direction", "Edges", "Held", "LagDependence", "MapKind", "MapValues", "Method",
    "MethodName", "Missing", "Neighbors", "Sampler", "SamplerName", "Scale", "Scheduler", "Threshold", "Transition",
    "Uncertainty", "UncertaintyName",
]  # fmt: skip
