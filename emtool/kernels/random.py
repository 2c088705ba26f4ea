"""Random numbers that depend on a key alone, so that no thread's order of work matters."""

import numpy as np

from emtool.kernels.jit import inlined

# The constants of SplitMix64 (Steele, Lea and Flood 2014).
_INCREMENT = np.uint64(0x9E3779B97F4A7C15)  # 2⁶⁴ over the golden ratio
_FIRST_MULTIPLIER = np.uint64(0xBF58476D1CE4E5B9)
_SECOND_MULTIPLIER = np.uint64(0x94D049BB133111EB)


@inlined
def _mix(bits: np.uint64) -> np.uint64:
    """Scramble 64 bits with SplitMix64's finaliser."""
    bits = (bits ^ (bits >> np.uint64(30))) * _FIRST_MULTIPLIER
    bits = (bits ^ (bits >> np.uint64(27))) * _SECOND_MULTIPLIER
    return bits ^ (bits >> np.uint64(31))


@inlined
def uniform(key: int, index: int) -> float:
    """The number at `index` in this key's stream. It is uniform, and strictly between 0 and 1."""
    seed = _mix(np.uint64(key) * _INCREMENT)
    bits = _mix(seed + np.uint64(index + 1) * _INCREMENT)
    # The top 52 bits choose one of 2⁵² equal intervals, and the result is its midpoint.
    interval = float(bits >> np.uint64(12))
    return (interval + 0.5) * 2.0**-52
