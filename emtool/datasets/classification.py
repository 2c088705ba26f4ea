"""What a column seems to hold, judging by its name and its first cells."""

import re
from collections.abc import Sequence

from emtool.datasets.cells import is_missing, is_number, looks_numeric
from emtool.datasets.columns import COUNTER, EMPTY, IDENTIFIER, TEXT
from emtool.datasets.table import Table

# What pandas calls an index that has no name: nothing, "Unnamed: 0" or "__index_level_0__".
_INDEX_NAME = re.compile(r"|Unnamed: \d+|__index_level_\d+__")

# A name that plainly means an identifier, in any case, such as "index", "user_id" or "Row #".
_ID_WORD = r"index|idx|row|rownames|#|(.*[ _.#-])?id|id[ _.-].*|row ?#"
# The same in camel case, such as "userId".
_CAMEL_CASE_ID = r".*[a-z](Id|ID)"
_ID_NAME = re.compile(rf"(?i:{_ID_WORD})#?|{_CAMEL_CASE_ID}#?")

# A name that ends in "id", such as "userid" or "guid", but no ordinary word such as "lipid".
_ORDINARY_ENDINGS = "aid|acid|lipid|uid|solid|valid|grid|bid|mid|rapid|hybrid|oid|covid"
_ENDS_IN_ID = rf"(?!.*({_ORDINARY_ENDINGS})$).*id|[gu]?uid"
# A name whose last word means a key, such as "sku" or "zip_code".
_ENDS_IN_KEY = r"(.*[ _.-])?(key|code|serial|sku|identifier)"
# A name whose last word means a number, such as "order no", "ticket#" or "Nr.".
_ENDS_IN_NUMBER = r".+[ _.-](no|nr|num|number|#)\.?|.+#|no\.|nr\.?"
# The commonest such names without a space, such as "invoiceno".
_RUN_TOGETHER = (
    r"(customer|account|order|serial|invoice|item|part|employee|patient)(no|nr|num|number|key|code)"
)
# Any such name in camel case, such as "TicketNo".
_CAMEL_CASE_CODE = r".*[a-z](No|Nr|Num|Number|Key|Code)"
# These names mark an identifier only if no value repeats.
_CODE_NAME = re.compile(
    rf"(?i:{_ENDS_IN_ID}|{_ENDS_IN_KEY}|{_ENDS_IN_NUMBER}|{_RUN_TOGETHER})|{_CAMEL_CASE_CODE}"
)

# A whole number, also one that was saved as a float, such as 12 or 12.0.
_WHOLE_NUMBER = re.compile(r"[+-]?\d+([.,]0)?")

_MIN_CODE_ROWS = 5
"""It takes this many cells without a repeat to show that a column holds codes."""
_MIN_COUNTER_ROWS = 20
"""It takes this many consecutive numbers to show that a column counts the rows."""
_STRAY_SHARE = 0.1
"""Up to this share of the cells, numbers among words or words among numbers are strays."""
_MAX_SCALE_LEVELS = 20
"""Up to this many different values, with words among them, are levels such as 1, 2, 3, more."""


def classify(table: Table, position: int, sample: Sequence[str]) -> None:
    """Record in the table what a column seems to hold, from its name and its first cells.

    It may join `looks_categorical` and `boolean_columns`, and `left_out` or `doubtful`.
    """
    filled = [cell for cell in sample if not is_missing(cell)]
    if not filled:
        table.left_out[position] = EMPTY
        return

    name = table.names[position]
    words = [cell for cell in filled if not is_number(cell)]
    numeric = [cell for cell in filled if looks_numeric(cell)] if words else filled
    max_strays = _STRAY_SHARE * len(filled)
    is_text = len(numeric) <= max_strays
    is_scale = len(words) > max_strays and len(set(filled)) <= _MAX_SCALE_LEVELS
    is_truth = {cell.strip().lower() for cell in filled} <= {"true", "false"}
    is_named_as_key = _ID_NAME.fullmatch(name) or _is_pandas_index(name, position)
    if (is_truth or is_text or is_scale) and not is_named_as_key:
        table.looks_categorical.add(position)
        if is_truth:
            table.boolean_columns.add(position)

    has_other_columns = len(table.names) > 1
    if is_text:
        table.left_out[position] = TEXT
    elif has_other_columns and _is_identifier(name, position, filled):
        table.left_out[position] = IDENTIFIER
    elif has_other_columns and position == 0 and _counts_rows(filled):
        table.left_out[position] = COUNTER
    elif 2 * len(numeric) < len(filled):
        word = next(cell for cell in filled if not looks_numeric(cell))
        table.doubtful[position] = f"mixes numbers ({numeric[0]!r}) with text ({word!r})"


def _is_pandas_index(name: str, position: int) -> bool:
    return position == 0 and bool(_INDEX_NAME.fullmatch(name))


def _are_whole_numbers(cells: Sequence[str]) -> bool:
    return all(_WHOLE_NUMBER.fullmatch(cell.strip()) for cell in cells)


def _is_identifier(name: str, position: int, cells: Sequence[str]) -> bool:
    """Say whether a numeric column is a pandas index, or whole numbers under a telling name."""
    if _is_pandas_index(name, position):
        return True
    if not _are_whole_numbers(cells):
        return False
    if _ID_NAME.fullmatch(name) or _INDEX_NAME.fullmatch(name):
        return True
    never_repeats = len(cells) >= _MIN_CODE_ROWS and len(set(cells)) == len(cells)
    return never_repeats and bool(_CODE_NAME.fullmatch(name))


def _counts_rows(cells: Sequence[str]) -> bool:
    """Say whether the cells run 0, 1, 2, … or 1, 2, 3, …."""
    if len(cells) < _MIN_COUNTER_ROWS or not _are_whole_numbers(cells):
        return False
    whole_parts = [re.split("[.,]", cell.strip())[0] for cell in cells]
    from_zero = [str(k) for k in range(len(cells))]
    from_one = [str(k + 1) for k in range(len(cells))]
    return whole_parts in (from_zero, from_one)
