"""How one call makes whatever draws it needs, and what it records about them."""

from collections.abc import Iterator
from contextlib import contextmanager
from dataclasses import dataclass

from geoauto._options.base import resolve
from geoauto._options.samplers import SAMPLERS, Auto, Sampler, SamplerName
from geoauto._runtime import notes
from geoauto._runtime.errors import require_count
from geoauto._runtime.runner import Place, Runner, running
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

    @property
    def automatic(self) -> bool:
        """Whether the choice of sampler was left to us."""
        return isinstance(self.sampler, Auto)

    def draws_for(self, sites: int) -> int:
        """The draws to average over."""
        draws = min(max(200_000_000 // sites, 64), 1024) if self.draws is None else self.draws
        require_count("draws", draws, least=FEWEST_DRAWS)
        return draws


@contextmanager
def sampling_call(
    place: Place, seed: int | None, draws: int | None = None, sampler: SamplerName | Sampler = "auto"
) -> Iterator[Sampling]:
    """The frame of a public call: its threads or cluster, its seed and sampler, and its warnings at the end."""
    with notes.gathered(), running(*place) as runner:
        yield Sampling(draws, resolve("sampler", sampler, SAMPLERS), settle_seed(seed), runner, place)
