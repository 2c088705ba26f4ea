"""What a column seems to hold, and finding columns by the names that users give."""

import re
from collections.abc import Sequence
from unicodedata import normalize

from emtool.datasets.cells import is_missing, is_number, looks_numeric
from emtool.datasets.table import Table
from emtool.errors import InputError, unknown_name

EMPTY = "empty"
TEXT = "text"
IDENTIFIER = "identifier"
COUNTER = "counts the rows"
_INDEX_NAME = re.compile(r"|Unnamed: \d+|__index_level_\d+__")
_ID_NAME = re.compile(
    r"(?i:index|idx|row|rownames|#|(.*[ _.#-])?id|id[ _.-].*|row ?#)#?|.*[a-z](Id|ID)#?"
)
# These count only if no value repeats. Ordinary words that end in "id" do not.
_CODE_NAME = re.compile(
    r"(?i:(?!.*(aid|acid|lipid|uid|solid|valid|grid|bid|mid|rapid|hybrid|oid|covid)$).*id|[gu]?uid"
    r"|(.*[ _.-])?(key|code|serial|sku|identifier)|.+[ _.-](no|nr|num|number|#)\.?|.+#|no\.|nr\.?"
    r"|(customer|account|order|serial|invoice|item|part|employee|patient)(no|nr|num|number|key|code))"
    r"|.*[a-z](No|Nr|Num|Number|Key|Code)"
)
_WHOLE = re.compile(r"[+-]?\d+([.,]0)?")
_COUNTER_ROWS = 20
_STRAY_NUMBERS = 0.1
_FEW_LEVELS = 20  # so many values, with words among them, are levels such as 1, 2, 3, more


def classify(table: Table, position: int, sample: Sequence[str]) -> None:
    """Record why a column is left out, if it is, from its name and its first cells."""
    name = table.names[position]
    filled = [cell for cell in sample if not is_missing(cell)]
    words = [cell for cell in filled if not is_number(cell)]
    numeric = [cell for cell in filled if looks_numeric(cell)] if words else filled
    integers = bool(filled) and all(_WHOLE.fullmatch(cell.strip()) for cell in filled)
    is_truth = bool(filled) and {x.strip().lower() for x in filled} <= {"true", "false"}
    is_key = _ID_NAME.fullmatch(name) or (position == 0 and _INDEX_NAME.fullmatch(name))
    is_text = len(numeric) <= _STRAY_NUMBERS * len(filled)
    is_scale = len(words) > _STRAY_NUMBERS * len(filled) and len(set(filled)) <= _FEW_LEVELS
    if not is_key and filled and (is_truth or is_text or is_scale):
        table.looks_categorical.add(position)
        table.truths |= {position} if is_truth else set()
    if not filled:
        table.left_out[position] = EMPTY
    elif is_text:
        table.left_out[position] = TEXT
    elif len(table.names) > 1 and (
        (position == 0 and _INDEX_NAME.fullmatch(name))
        or (integers and (_ID_NAME.fullmatch(name) or _INDEX_NAME.fullmatch(name)))
        or (integers and _CODE_NAME.fullmatch(name) and len(set(filled)) == len(filled) > 4)
    ):
        table.left_out[position] = IDENTIFIER
    elif len(table.names) > 1 and integers and position == 0 and _counts_rows(filled):
        table.left_out[position] = COUNTER
    elif 2 * len(numeric) < len(filled):
        word = next(cell for cell in filled if not looks_numeric(cell))
        table.doubtful[position] = f"mixes numbers ({numeric[0]!r}) with text ({word!r})"


def _counts_rows(cells: Sequence[str]) -> bool:
    texts = [re.split("[.,]", cell.strip())[0] for cell in cells]
    counters = ([str(k) for k in range(start, start + len(texts))] for start in (0, 1))
    return len(texts) >= _COUNTER_ROWS and texts in counters


def positions(table: Table, pieces: Sequence[str]) -> list[int]:
    """As `stored_positions`, with each column of vectors replaced by its entries."""
    found = stored_positions(table, pieces)
    return [k for position in found for k in table.vectors.get(position, [position])]


def stored_positions(table: Table, pieces: Sequence[str]) -> list[int]:
    """From a list that was cut at its commas: names, positions from 0, and ranges of either."""
    whole = {re.sub(r"\s*,\s*", ",", name): name for name in table.names if "," in name}
    found: list[int] = []
    at = 0
    while at < len(pieces):
        ends = range(len(pieces), at + 1, -1) if whole else ()
        end = next((k for k in ends if ",".join(pieces[at:k]).strip('"') in whole), at + 1)
        name = ",".join(pieces[at:end])
        found += _span(table, whole.get(name.strip('"'), name))
        at = end
    return found


def _span(table: Table, name: str) -> range:
    ends = [name]
    if name not in table.names and (
        span := re.fullmatch(r"(\d+)-(\d+)", name) or re.fullmatch(r"(.+?)\s*\.\.\s*(.+)", name)
    ):
        ends = list(span.groups())
    first, last = (position_of(table, end, by_position=True) for end in (ends[0], ends[-1]))
    if first > last:
        raise InputError(f"the range {name!r} runs backwards; write {ends[1]}..{ends[0]}")
    return range(first, last + 1)


def position_of(table: Table, name: str, by_position: bool = False) -> int:
    if table.names.count(name) > 1:
        raise InputError(f"{table.path} has more than one column named {name!r}; rename them")
    if (name := normalize("NFC", name) if name not in table.names else name) in table.names:
        return table.names.index(name)
    if by_position and name.isdecimal() and int(name) < len(table.names):
        return int(name)
    raise InputError(f"{table.path}: {unknown_name('column', name, table.names)}")
