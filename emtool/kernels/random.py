"""Random numbers that depend on a key alone, so that no thread's order of work matters."""

import numpy as np

from emtool.kernels.jit import inlined

_GOLDEN, _FIRST, _SECOND = map(
    np.uint64, (0x9E3779B97F4A7C15, 0xBF58476D1CE4E5B9, 0x94D049BB133111EB)
)


@inlined
def _mixed(x: np.uint64) -> np.uint64:
    """SplitMix64's finaliser (Steele, Lea and Flood 2014)."""
    x = (x ^ (x >> np.uint64(30))) * _FIRST
    x = (x ^ (x >> np.uint64(27))) * _SECOND
    return x ^ (x >> np.uint64(31))


@inlined
def uniform(key: int, index: int) -> float:
    """This one of the key's numbers, strictly between 0 and 1."""
    bits = _mixed(_mixed(np.uint64(key) * _GOLDEN) + np.uint64(index + 1) * _GOLDEN)
    return (float(bits >> np.uint64(12)) + 0.5) * 2.0**-52
