"""How standard errors and intervals are found."""

from dataclasses import dataclass, field
from typing import Literal, get_args

from geoauto._options.base import Options, count_field, resolve
from geoauto._options.samplers import SAMPLERS, Sampler, SamplerName


@dataclass(frozen=True)
class Blocks(Options):
    """Errors from leaving out compact blocks of the map in turn. They hold where the model is wrong.

    Parameters
    ----------
    count
        How many blocks. By default 9, or one for each of many separate groups without coordinates.

    Examples
    --------
    >>> counties = "sample_data/nc_sids/sids2.shp"
    >>> uncertainty = geoauto.Blocks(count=6)
    >>> fit = geoauto.fit("I(SID74 > 0) ~ BIR74", counties, uncertainty=uncertainty)
    >>> fit.details["blocks"]
    6
    """

    name = "blocks"
    count: int | None = count_field(
        None, "Blocks to cut the map into. Default: 9, or one for each of many separate groups without coordinates.", 3
    )


@dataclass(frozen=True)
class Sandwich(Options):
    """Errors from the scores of each site and its neighbours. They trust the model.

    Examples
    --------
    >>> counties = "sample_data/nc_sids/sids2.shp"
    >>> uncertainty = geoauto.Sandwich()
    >>> fit = geoauto.fit("I(SID74 > 0) ~ BIR74", counties, uncertainty=uncertainty)
    >>> print(round(fit.bse["eta"], 2))
    1.06
    """

    name = "sandwich"


@dataclass(frozen=True)
class Bootstrap(Options):
    """Simulate from the fit, refit each map, and take percentile intervals.

    Parameters
    ----------
    replicates
        Maps to simulate and refit.
    sampler
        A name or an options object.

    Examples
    --------
    >>> counties = "sample_data/nc_sids/sids2.shp"
    >>> uncertainty = geoauto.Bootstrap(replicates=200)
    >>> fit = geoauto.fit("I(SID74 > 0) ~ BIR74", counties, uncertainty=uncertainty, seed=1)
    >>> fit.details["sampler"]
    'perfect'
    """

    name = "bootstrap"
    replicates: int = count_field(1000, "Maps that the bootstrap simulates and refits.", least=10)
    sampler: SamplerName | Sampler = field(
        default="auto", metadata={"type": lambda value: resolve("sampler", value, SAMPLERS), "table": SAMPLERS}
    )


@dataclass(frozen=True)
class Subsampling(Options):
    """Refit on overlapping compact windows and rescale their variance (Sherman, Apanasovich and Carroll 2006).

    Parameters
    ----------
    window
        Sites in a window. By default the number of terms to the power 2/3.
    windows
        Most windows to refit.

    Examples
    --------
    >>> counties = "sample_data/nc_sids/sids2.shp"
    >>> uncertainty = geoauto.Subsampling(window=50, windows=30)
    >>> fit = geoauto.fit("I(SID74 > 0) ~ BIR74", counties, uncertainty=uncertainty)
    >>> fit.details["window"]
    50
    """

    name = "subsampling"
    window: int | None = count_field(
        None, "Sites in each subsampling window. Default: the number of terms to the 2/3.", 10
    )
    windows: int = count_field(400, "Most windows that subsampling refits.", least=10)


Uncertainty = Sandwich | Bootstrap | Subsampling | Blocks
UncertaintyName = Literal["sandwich", "bootstrap", "subsampling", "blocks"]
UNCERTAINTIES: dict[str, type[Uncertainty]] = {kind.name: kind for kind in get_args(Uncertainty)}
