"""How maps are drawn from a model."""

from dataclasses import dataclass

from geoauto._options.base import Options, count_field


@dataclass(frozen=True)
class Auto(Options):
    """Perfect sampling where a pilot shows it is affordable, else cluster moves with Gibbs sweeps."""

    name = "auto"


@dataclass(frozen=True)
class Perfect(Options):
    """Exact, independent draws by coupling from the past (Hughes, Haran and Caragea 2011)."""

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
    """A move redraws every site once."""

    name = "gibbs"


@dataclass(frozen=True)
class Cluster(MarkovSampler):
    """A move is one Swendsen-Wang flip and ten Gibbs sweeps; it mixes under strong dependence."""

    name = "cluster"


Sampler = Auto | Perfect | Gibbs | Cluster
SAMPLERS: dict[str, type[Options]] = {kind.name: kind for kind in (Auto, Perfect, Gibbs, Cluster)}
