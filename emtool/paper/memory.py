"""Measuring how an algorithm's memory grows with the number of rows."""

import gc
import tracemalloc
from dataclasses import replace

from emtool.datasets.rows import WeightedData
from emtool.running.monitor import Budget, RunSpec, execute
from emtool.running.task import Context
from emtool.support.arrays import Data

# Past any warm-up and one outer loop.
_EPOCHS = 5


def peak_bytes(spec: RunSpec, data: Data) -> int:
    """Kernels cannot allocate, so Python's tracing sees all of a run's memory."""
    rows = WeightedData(data)
    short = replace(spec, budget=Budget(_EPOCHS))
    execute(short, rows, Context(), lambda row: None)  # compiles, and fills the data's caches
    gc.collect()
    tracemalloc.start()
    try:
        execute(short, rows, Context(), lambda row: None)
        return tracemalloc.get_traced_memory()[1]
    finally:
        tracemalloc.stop()


def numbers_per_row(spec: RunSpec, data: Data) -> float:
    """The growth of the peak from half of the rows to all, in float64 numbers a row."""
    half = len(data) // 2
    return (peak_bytes(spec, data) - peak_bytes(spec, data[:half])) / 8 / (len(data) - half)
