"""A spreadsheet's closing sum or average, which would pass for one more observation."""

from collections.abc import Sequence

import numpy as np
import pyarrow as pa
import pyarrow.compute as pc

from emtool.support.arrays import Floats

_QUALIFIERS = "grand|sub|overall|column"
_SUMMARY_WORDS = (
    "totals?|sum|average|avg|mean|median|summe|gesamt|mittelwert|somme|moyenne|totale?|suma"
    "|promedio"
)
# A cell that labels a summary, in any case, such as "Total", "Grand total:" or "Mean (kg)".
_SUMMARY_LABEL = rf"(?i)^\s*(({_QUALIFIERS})[ -]?)?({_SUMMARY_WORDS})(\s*\(.*\))?[\s.:]*$"

_LAST_ROWS = 12
"""A label is looked for in this many last rows."""
_SUM_TOLERANCE = 1e-4
"""A sum may be off by this share of its size."""
# A last row counts as a sum only among this many rows or more, and with a cell above this size.
_MIN_ROWS = 6
_SMALL_SUM = 2


def find_labelled_summary(columns: Sequence[pa.ChunkedArray]) -> tuple[int, str] | None:
    """Find a last row with a label like Total that occurs only once. Return the row and label."""
    for column in columns:
        start = max(0, len(column) - _LAST_ROWS)
        is_label = pc.match_substring_regex(column[start:], _SUMMARY_LABEL)
        offset = pc.index(is_label, True).as_py()
        if offset < 0:
            continue
        row = start + offset
        occurrences = pc.sum(pc.equal(column, column[row])).as_py()
        if occurrences == 1:
            return row, column[row].as_py()
    return None


def is_sum_row(last_row: Floats, column_sums: Floats, n_rows: int) -> bool:
    """Say whether the last of `n_rows` rows is the sum of the others in every column.

    Both arrays are (p,). `column_sums` include the last row, and so would be twice that row.
    """
    size = np.abs(last_row)
    is_sum = np.abs(2 * last_row - column_sums) < _SUM_TOLERANCE * size
    return n_rows >= _MIN_ROWS and bool(is_sum.all()) and bool((size > _SMALL_SUM).any())
