"""Random streams keyed by seed and chain, so that results do not depend on threads or workers."""

import zlib

import numpy as np

from geoauto._runtime.compiling import inlined, kernel
from geoauto._runtime.errors import require_count
from geoauto._sampling import lanes

_GOLDEN = np.uint64(0x9E3779B97F4A7C15)

# The generator's four words, in registers.
Stream = tuple[lanes.Lanes, lanes.Lanes, lanes.Lanes, lanes.Lanes]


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
    """The [word, lane] state of the streams of `width` consecutive chains."""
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
    words = np.empty((4, width), np.uint32)
    for lane in range(width):
        key = scramble(scramble(scramble(seed, 0), first_chain + lane), epoch)
        for word in range(4):
            words[word, lane] = scramble(key, word) >> np.uint64(32)
    return words


@inlined
def take(words: np.ndarray, state: np.ndarray) -> Stream:
    """Move the streams into registers."""
    return (
        lanes.load(words, 0, state),
        lanes.load(words, 1, state),
        lanes.load(words, 2, state),
        lanes.load(words, 3, state),
    )


@inlined
def put_back(words: np.ndarray, stream: Stream) -> None:
    """Move the streams back to memory."""
    lanes.store(words, 0, stream[0])
    lanes.store(words, 1, stream[1])
    lanes.store(words, 2, stream[2])
    lanes.store(words, 3, stream[3])
