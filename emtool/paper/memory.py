"""Measuring how an algorithm's memory grows with the number of rows."""

import gc
import tracemalloc
from dataclasses import replace

from emtool.datasets.rows import WeightedData
from emtool.running.monitor import Budget, RunSpec, execute
from emtool.running.task import Context
from emtool.support.arrays import Data

_EPOCHS = 5  # enough to get past any warm-up and one outer loop
_FLOAT_BYTES = 8


def peak_bytes(spec: RunSpec, data: Data) -> int:
    """Measure the peak memory of a short run on `data`, (n, p).

    Kernels cannot allocate, so Python's tracing sees all of a run's memory.
    """
    rows = WeightedData(data)
    short = replace(spec, budget=Budget(_EPOCHS))
    # A first run compiles the kernels and fills the data's caches, which must not be counted.
    execute(short, rows, Context(), lambda row: None)
    gc.collect()

    tracemalloc.start()
    try:
        execute(short, rows, Context(), lambda row: None)
        _, peak = tracemalloc.get_traced_memory()
        return peak
    finally:
        tracemalloc.stop()


def numbers_per_row(spec: RunSpec, data: Data) -> float:
    """Measure how the peak grows from half of the rows to all, in float64 numbers a row."""
    half = len(data) // 2
    extra_bytes = peak_bytes(spec, data) - peak_bytes(spec, data[:half])
    extra_rows = len(data) - half
    return extra_bytes / _FLOAT_BYTES / extra_rows
