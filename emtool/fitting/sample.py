"""The rows on which `fit` searches, standing in for all rows."""

import numpy as np

from emtool.datasets.rows import Rows, Sample, WeightedData
from emtool.fitting.rules import ROWS_A_PARAMETER, SAMPLE_CELLS, SAMPLE_ROWS
from emtool.models.principal import AXES
from emtool.support.arrays import Floats, Indices


def sample_size(g: int, p: int) -> int:
    """Enough rows to place g components, within a bound on memory."""
    wanted = max(SAMPLE_ROWS, ROWS_A_PARAMETER * g * min(p, AXES))
    return max(min(wanted, SAMPLE_CELLS // max(p, g)), 10 * g)


def search_sample(rows: Rows, g: int, rng: np.random.Generator) -> Sample:
    """A row that counts twice is there twice, so weights and repeated rows give one sample."""
    drawn, places = rows.sample(sample_size(g, rows.width), rng)
    times = drawn.weights_of()
    copies = np.ceil(times - 1e-9).clip(min=1).astype(int)
    each = np.repeat(np.arange(drawn.n), copies)
    return _sample(drawn.values[each], (times / copies)[each], places[each], rows)


def with_all_of(sample: Sample, extra: Sample, rows: Rows) -> Sample:
    """The extra rows in place of those of them that were drawn, at their true small weight."""
    kept = np.flatnonzero(~np.isin(sample.rows, extra.rows))
    share = sample.data.total / rows.total
    return _sample(
        np.concatenate([sample.data.values[kept], extra.data.values]),
        np.concatenate([sample.data.weights_of(kept), share * extra.data.weights_of()]),
        np.concatenate([sample.rows[kept], extra.rows]),
        rows,
    )


def _sample(values: Floats, weights: Floats, places: Indices, rows: Rows) -> Sample:
    return Sample(WeightedData(np.asarray(values, float), None, weights, rows.has_gaps), places)


def distinct_rows(data: WeightedData) -> int:
    plain = np.ascontiguousarray(np.nan_to_num(data.values, nan=np.inf) + 0.0)  # and no −0
    return len(np.unique(plain.view(f"V{plain.strides[0]}")))
