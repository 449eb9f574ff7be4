"""How maps are drawn from a model."""

from dataclasses import dataclass
from typing import Literal, get_args

from geoauto._options.base import Options, count_field


@dataclass(frozen=True)
class Auto(Options):
    """Perfect sampling where a pilot shows it is affordable, else cluster moves with Gibbs sweeps.

    Examples
    --------
    >>> counties = "sample_data/nc_sids/sids2.shp"
    >>> sampler = geoauto.Auto()
    >>> geoauto.simulate("~ 1", counties, {"Intercept": 0, "eta": 0.5}, sampler=sampler).attrs["sampler"]
    'perfect'
    """

    name = "auto"


@dataclass(frozen=True)
class Perfect(Options):
    """Exact, independent draws by coupling from the past (Hughes, Haran and Caragea 2011).

    Parameters
    ----------
    max_sweeps
        How far back a draw may start before it gives up.

    Examples
    --------
    >>> counties = "sample_data/nc_sids/sids2.shp"
    >>> sampler = geoauto.Perfect(max_sweeps=1000)
    >>> geoauto.simulate("~ 1", counties, {"Intercept": 0, "eta": 0.5}, sampler=sampler).attrs["sampler"]
    'perfect'
    """

    name = "perfect"
    max_sweeps: int = count_field(20_000, "How far back perfect sampling may start before it gives up.")


@dataclass(frozen=True)
class MarkovSampler(Options):
    """What Gibbs and Cluster share. A pilot run chooses whatever is left as None."""

    burn_in: int | None = count_field(None, "Moves before a chain's first draw. Default: from a pilot run.", least=0)
    spacing: int | None = count_field(None, "Moves between a chain's draws. Default: from a pilot run.")
    chains: int | None = count_field(None, "Independent chains. Default: grows with the number of draws.")


@dataclass(frozen=True)
class Gibbs(MarkovSampler):
    """A move redraws every site once.

    Parameters
    ----------
    burn_in, spacing
        Moves before a chain's first draw, and between its draws. By default a pilot run chooses.
    chains
        Independent chains. By default they grow with the number of draws.

    Examples
    --------
    >>> counties = "sample_data/nc_sids/sids2.shp"
    >>> sampler = geoauto.Gibbs(burn_in=100)
    >>> geoauto.simulate("~ 1", counties, {"Intercept": 0, "eta": 0.5}, sampler=sampler).attrs["sampler"]
    'gibbs'
    """

    name = "gibbs"


@dataclass(frozen=True)
class Cluster(MarkovSampler):
    """A move is one Swendsen-Wang flip and ten Gibbs sweeps; it mixes under strong dependence.

    Parameters
    ----------
    burn_in, spacing
        Moves before a chain's first draw, and between its draws. By default a pilot run chooses.
    chains
        Independent chains. By default they grow with the number of draws.

    Examples
    --------
    >>> counties = "sample_data/nc_sids/sids2.shp"
    >>> sampler = geoauto.Cluster(burn_in=20)
    >>> geoauto.simulate("~ 1", counties, {"Intercept": 0, "eta": 0.5}, sampler=sampler).attrs["sampler"]
    'cluster'
    """

    name = "cluster"


Sampler = Auto | Perfect | Gibbs | Cluster
SamplerName = Literal["auto", "perfect", "gibbs", "cluster"]
SAMPLERS: dict[str, type[Sampler]] = {kind.name: kind for kind in get_args(Sampler)}
