"""How standard errors and intervals are found."""

from dataclasses import dataclass, field
from typing import Any

from geoauto._options.base import Options, count_field, resolve
from geoauto._options.samplers import SAMPLERS


@dataclass(frozen=True)
class Blocks(Options):
    """Errors from leaving out compact blocks of the map in turn. They hold where the model is wrong."""

    name = "blocks"
    count: int | None = count_field(
        None, "Blocks to cut the map into. Default: 9, or one for each of many separate groups without coordinates.", 3
    )


@dataclass(frozen=True)
class Sandwich(Options):
    """Errors from the scores of each site and its neighbours. They trust the model."""

    name = "sandwich"


@dataclass(frozen=True)
class Bootstrap(Options):
    """Simulate from the fit, refit each map, and take percentile intervals."""

    name = "bootstrap"
    replicates: int = count_field(1000, "Maps that the bootstrap simulates and refits.", least=10)
    sampler: Any = field(
        default="auto", metadata={"type": lambda value: resolve("sampler", value, SAMPLERS), "table": SAMPLERS}
    )


@dataclass(frozen=True)
class Subsampling(Options):
    """Refit on overlapping compact windows and rescale their variance (Sherman, Apanasovich and Carroll 2006)."""

    name = "subsampling"
    window: int | None = count_field(
        None, "Sites in each subsampling window. Default: the number of terms to the 2/3.", 10
    )
    windows: int = count_field(400, "Most windows that subsampling refits.", least=10)


UNCERTAINTIES: dict[str, type[Options]] = {kind.name: kind for kind in (Sandwich, Bootstrap, Subsampling, Blocks)}
