"""How one call makes whatever draws it needs, and what it records about them."""

from collections.abc import Iterator
from contextlib import contextmanager
from dataclasses import dataclass

from geoauto._options.base import resolve
from geoauto._options.samplers import SAMPLERS, Auto, Sampler, SamplerName
from geoauto._runtime import notes
from geoauto._runtime.errors import GeoautoError, require_between, require_count
from geoauto._runtime.runner import Place, Runner, running
from geoauto._sampling.averaging import Goal
from geoauto._sampling.degeneracy import FEWEST_DRAWS
from geoauto._sampling.streams import settle_seed

Attributes = dict[str, str | int | float]


@dataclass(frozen=True)
class Sampling:
    """`runner` serves this call. Maps that are computed later, tile by tile, open another at the same `place`."""

    draws: int | None
    sampler: Sampler
    seed: int
    runner: Runner
    place: Place
    mc_error: float | None = None

    @property
    def automatic(self) -> bool:
        """Whether the choice of sampler was left to us."""
        return isinstance(self.sampler, Auto)

    @property
    def goal(self) -> Goal:
        """When an average over draws is good enough."""
        if self.draws is not None:
            require_count("draws", self.draws, least=FEWEST_DRAWS)
        return Goal(self.mc_error, self.draws)


@contextmanager
def sampling_call(
    place: Place,
    seed: int | None,
    draws: int | None = None,
    sampler: SamplerName | Sampler = "auto",
    mc_error: float | None = None,
) -> Iterator[Sampling]:
    """The frame of a public call: its threads or cluster, its seed and sampler, and its warnings at the end."""
    if mc_error is not None:
        require_between("mc_error", mc_error, 0, 0.5)
        if draws is not None:
            raise GeoautoError("draws and mc_error both say how long to simulate. Give one of them.")
    with notes.gathered(), running(*place) as runner:
        yield Sampling(draws, resolve("sampler", sampler, SAMPLERS), settle_seed(seed), runner, place, mc_error)
