"""Independent random streams from one seed, one for each purpose."""

import numpy as np

FIRST_BATCHES, SECOND_BATCHES, OTHER_DRAWS, SYNTHETIC_DATA, MONTE_CARLO, SUBSETS = range(6)


def stream_of(seed: int, purpose: int) -> np.random.Generator:
    return np.random.default_rng(np.random.SeedSequence(seed, spawn_key=(purpose,)))
