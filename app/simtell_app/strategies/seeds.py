"""A study's seeds. They are numbered, so that two uses with different numbers can never share one."""

import hashlib
import struct
from collections.abc import Iterable
from functools import lru_cache

SEED_MASK = 2**31 - 1
# Trials that confirm an answer have this stream or a later one, which nothing else ever reaches.
FIRST_CONFIRMING_STREAM = 2**29


@lru_cache(maxsize=64)
def _keys(study_seed: int) -> tuple[int, ...]:
    """Hashed, or studies with neighbouring seeds would get the same seeds in another order."""
    return struct.unpack("<3I", hashlib.blake2b(str(study_seed).encode(), digest_size=12).digest())


def trial_seed(study_seed: int, index: int) -> int:
    """Scrambles `index` one-to-one within 31 bits, so that seeds look unrelated and never repeat."""
    seed = index
    for key, odd in zip(_keys(study_seed), (0x2C1B3C6D, 0x297A2D39, 0x5BD1E995), strict=True):
        seed = (seed + key) * odd & SEED_MASK
        seed ^= seed >> 15
    return seed


def confirms(stream: int | None) -> bool:
    return (stream or 0) >= FIRST_CONFIRMING_STREAM


def stream_seeds(study_seed: int, streams: Iterable[int]) -> tuple[int, ...]:
    """The seeds that points share. They have the odd numbers, and a trial's own seed has an even one."""
    return tuple(trial_seed(study_seed, 2 * stream + 1) for stream in streams)
