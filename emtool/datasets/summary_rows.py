"""A spreadsheet's closing sum or average, which would pass for one more observation."""

from collections.abc import Sequence

import numpy as np
import pyarrow as pa
import pyarrow.compute as pc

from emtool.support.arrays import Floats

_LABEL = (
    r"(?i)^\s*((grand|sub|overall|column)[ -]?)?(totals?|sum|average|avg|mean|median|summe|gesamt"
    r"|mittelwert|somme|moyenne|totale?|suma|promedio)(\s*\(.*\))?[\s.:]*$"
)
_LAST_ROWS = 12
_LEAST_ROWS = 6


def labelled_summary(columns: Sequence[pa.ChunkedArray]) -> tuple[int, str] | None:
    """One of the last rows, with its label, if that is a word like Total and stands only once."""
    for column in columns:
        first = max(0, len(column) - _LAST_ROWS)
        row = pc.index(pc.match_substring_regex(column[first:], _LABEL), True).as_py()
        if row >= 0 and pc.sum(pc.equal(column, column[first + row])).as_py() == 1:
            return first + row, column[first + row].as_py()
    return None


def is_sum(last: Floats, sums: Floats, count: int) -> bool:
    """Whether the last of `count` rows adds up the others in every column. `sums` include it."""
    matches = np.abs(2 * last - sums) < 1e-4 * np.abs(last)
    return count >= _LEAST_ROWS and bool(matches.all()) and bool((np.abs(last) > 2).any())
