"""Independent random streams from one seed, one for each purpose."""

import numpy as np

# The purposes. Their values are part of every seeded result, so they must not change.
FIRST_BATCHES = 0
SECOND_BATCHES = 1
OTHER_DRAWS = 2
SYNTHETIC_DATA = 3
MONTE_CARLO = 4
SUBSETS = 5


def stream_of(seed: int, purpose: int) -> np.random.Generator:
    """Return a new generator, independent of those for the seed's other purposes."""
    return np.random.default_rng(np.random.SeedSequence(seed, spawn_key=(purpose,)))
