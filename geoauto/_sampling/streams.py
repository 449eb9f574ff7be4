"""Random streams keyed by seed and chain, so that results do not depend on threads or workers."""

import zlib

import numpy as np

from geoauto._runtime.compiling import inlined, kernel
from geoauto._runtime.errors import require_count
from geoauto._sampling import generator

_GOLDEN = np.uint64(0x9E3779B97F4A7C15)


def settle_seed(seed: int | None) -> int:
    """The user's seed, or a fresh one that can be recorded."""
    if seed is None:
        return int(np.random.default_rng().integers(2**31))
    require_count("seed", seed, least=0)
    return int(seed)


def derive(seed: int, *purpose: str | int) -> int:
    """A seed for one purpose, unrelated to that of any other."""
    key = [zlib.crc32(part.encode()) if isinstance(part, str) else int(part) for part in purpose]
    return int(np.random.SeedSequence(seed, spawn_key=key).generate_state(1, np.uint64)[0])


def open_streams(seed: int, first_chain: int, width: int, epoch: int = 0) -> np.ndarray:
    """The streams of `width` consecutive chains as [word, lane]: a generator's words, then a row for `next_tie_key`."""
    return _seeded(np.uint64(seed % 2**64), first_chain, width, epoch)


@inlined
def scramble(key: np.uint64, counter: int) -> np.uint64:
    """Output number `counter` of SplitMix64 (Steele, Lea and Flood 2014) started at `key`."""
    value = key + np.uint64(counter + 1) * _GOLDEN
    value = (value ^ (value >> np.uint64(30))) * np.uint64(0xBF58476D1CE4E5B9)
    value = (value ^ (value >> np.uint64(27))) * np.uint64(0x94D049BB133111EB)
    return value ^ (value >> np.uint64(31))


@kernel
def _seeded(seed: np.uint64, first_chain: int, width: int, epoch: int) -> np.ndarray:
    words = np.empty((generator.WORDS + 1, width), np.uint32)
    for lane in range(width):
        key = scramble(scramble(scramble(seed, 0), first_chain + lane), epoch)
        for word in range(len(words)):
            words[word, lane] = scramble(key, word) >> np.uint64(32)
    return words


@inlined
def uniform(key: np.uint64, counter: int) -> float:
    """As `scramble`, in [0, 1)."""
    return np.int64(scramble(key, counter) >> np.uint64(11)) * 2.0**-53


@inlined
def next_tie_key(words: np.ndarray) -> np.uint64:
    """The key from which one sweep hashes the numbers that break its ties.

    It comes from a count of sweeps, which starts at random. Ties thus take nothing from the generators, so runs at
    different parameters stay in step, and it does not matter how sweeps are split between calls.
    """
    counter = words[generator.WORDS]
    sweep = (np.int64(counter[1]) << 32 | np.int64(counter[0])) + 1
    counter[0], counter[1] = sweep, sweep >> 32
    return scramble(_GOLDEN, int(sweep))
