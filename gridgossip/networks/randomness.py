"""Random numbers that depend on the seed and on what they are for, never on what was drawn before."""

import hashlib

import numpy as np

_GOLDEN = np.uint64(0x9E3779B97F4A7C15)
_MIX_1, _MIX_2 = np.uint64(0xBF58476D1CE4E5B9), np.uint64(0x94D049BB133111EB)
_LOW_HALF = np.uint64(0xFFFFFFFF)
LARGEST_DRAW = 1 - 0.5 / 2**32


def derive_key(seed: int, *purpose: object) -> int:
    """A 64-bit key of its own for each seed and purpose."""
    text = "\0".join(map(str, (seed, *purpose)))
    return int.from_bytes(hashlib.blake2b(text.encode(), digest_size=8).digest())


def stream(seed: int, *purpose: object) -> np.random.Generator:
    """An independent NumPy generator for each seed and purpose."""
    return np.random.default_rng(derive_key(seed, *purpose))


def draw_pair(key: np.uint64, counter: int) -> tuple[float, float]:
    """Two uniform numbers strictly between 0 and 1: the halves of SplitMix64's output number `counter`."""
    bits = key + np.uint64(counter) * _GOLDEN
    bits = (bits ^ (bits >> np.uint64(30))) * _MIX_1
    bits = (bits ^ (bits >> np.uint64(27))) * _MIX_2
    bits ^= bits >> np.uint64(31)
    high, low = np.int64(bits >> np.uint64(32)), np.int64(bits & _LOW_HALF)
    return (float(high) + 0.5) / 2**32, (float(low) + 0.5) / 2**32
