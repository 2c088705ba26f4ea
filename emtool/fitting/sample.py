"""The sample on which `fit` searches, which stands in for all rows."""

import numpy as np

from emtool.datasets.rows import Rows, Sample, WeightedData
from emtool.fitting.rules import ROWS_A_PARAMETER, SAMPLE_CELLS, SAMPLE_ROWS
from emtool.models.principal import MOST_AXES
from emtool.support.arrays import Floats, Indices

_LEAST_ROWS_A_COMPONENT = 10


def sample_size(g: int, p: int) -> int:
    """Return how many rows it takes to place g components, within a bound on memory."""
    wanted = max(SAMPLE_ROWS, ROWS_A_PARAMETER * g * min(p, MOST_AXES))
    affordable = SAMPLE_CELLS // max(p, g)
    return max(min(wanted, affordable), _LEAST_ROWS_A_COMPONENT * g)


def search_sample(rows: Rows, g: int, rng: np.random.Generator) -> Sample:
    """Draw the sample on which to search for g components.

    A row that counts twice appears twice, so that weights and repeated rows give the same sample.
    """
    drawn, places = rows.sample(sample_size(g, rows.width), rng)
    weights = drawn.weights_of()
    copies = np.ceil(weights - 1e-9).clip(min=1).astype(int)
    weight_of_a_copy = weights / copies
    repeated = np.repeat(np.arange(drawn.n), copies)
    return _as_sample(drawn.values[repeated], weight_of_a_copy[repeated], places[repeated], rows)


def with_extra_rows(sample: Sample, extra: Sample, rows: Rows) -> Sample:
    """Return the sample with all the extra rows in it, in place of those that it had drawn.

    The extra rows were not left to chance, so their weights are scaled down by the sample's share
    of all rows.
    """
    kept = np.flatnonzero(~np.isin(sample.rows, extra.rows))
    share = sample.data.total / rows.total
    values = np.concatenate([sample.data.values[kept], extra.data.values])
    weights = np.concatenate([sample.data.weights_of(kept), share * extra.data.weights_of()])
    places = np.concatenate([sample.rows[kept], extra.rows])
    return _as_sample(values, weights, places, rows)


def _as_sample(values: Floats, weights: Floats, places: Indices, rows: Rows) -> Sample:
    data = WeightedData(np.asarray(values, float), weights=weights, has_gaps=rows.has_gaps)
    return Sample(data, places)


def distinct_rows(data: WeightedData) -> int:
    """Count the different rows. A missing cell equals any other missing cell."""
    # Rows are compared as bytes, so every NaN becomes ∞, and adding 0.0 turns −0.0 into 0.0.
    canonical = np.ascontiguousarray(np.nan_to_num(data.values, nan=np.inf) + 0.0)
    bytes_a_row = canonical.strides[0]
    return len(np.unique(canonical.view(f"V{bytes_a_row}")))
