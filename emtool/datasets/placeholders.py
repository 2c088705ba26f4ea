"""Values such as −999 that stand for a missing cell."""

from collections.abc import Sequence
from contextlib import suppress

import numpy as np

from emtool.datasets.cells import is_number
from emtool.support.arrays import CHUNK_CELLS, Data, Floats, sample_rows

_SAMPLE_ROWS = 5000
_LEAST_SHARE = 0.01
_LEAST_COUNT = 3


def numbers_among(na_values: Sequence[str]) -> Floats:
    numbers = []
    for value in filter(is_number, na_values):
        with suppress(ValueError):
            numbers.append(float(value))
    return np.array(numbers)


def suspects(data: Data, names: Sequence[str]) -> list[str]:
    """A warning for each column in which one value repeats, far beyond all the others."""
    count = min(_SAMPLE_ROWS, max(200, CHUNK_CELLS // data.shape[1]))
    sample = sample_rows(data, count, np.random.default_rng(0))
    warnings = []
    ends = np.fmin.reduce(sample), np.fmax.reduce(sample)
    for end in ends:
        counts = (sample == end).sum(axis=0)
        for j in np.flatnonzero(counts >= max(_LEAST_COUNT, _LEAST_SHARE * len(sample))).tolist():
            values = sample[:, j]
            rest = np.sort(values[(values > ends[0][j]) & (values < ends[1][j])])
            if len(rest) < 2 * _LEAST_COUNT:
                continue
            width = rest[-1 - len(rest) // 50] - rest[len(rest) // 50]
            if np.abs(rest - end[j]).min() > 2 * width > 0:
                value = f"{end[j]:.10g}"
                share = counts[j] / len(sample)
                warnings.append(
                    f"{value} fills {share:.0%} of column {names[j]!r}, far from its other values; "
                    f"if it means missing, add --na-values={value} and --drop-missing or "
                    "--keep-missing"
                )
    return warnings
