"""Compare the output that a doc shows with what was really printed.

Words and whole numbers must be equal. A number with decimals may be off by one in its last digit.
The examples are seeded, so another CPU changes only their rounding, far below the digits shown, and
that can at most tip the last one. They were run with AVX-512, and again with kernels, NumPy and
BLAS all limited to SSE, and no digit differed.

Whatever depends on the clock is not compared.
"""

import re
from decimal import Decimal

CUT = "…"
NUMBER = r"-?\d+(?:,\d{3})*(?:\.\d+)?(?:e[-+]?\d+)?"
TOKEN = re.compile(rf"{NUMBER}|[^\W\d]+|\S")
# Two spaces or more part the cells of a table.
SECONDS_HEADER = re.compile(r"(?<=  )seconds(?=  |$)")
LAST_NUMBER_CELL = re.compile(rf"(?<=  ){NUMBER}$")
CLOCK_SENTENCE = "By the clock,"


def first_missing_line(shown, *streams):
    """The first line of `shown` that was not printed, or None if all were.

    A line may come from any of the streams, but those of one stream must keep their order. A "…"
    stands for lines that were left out, or at the end of a line for the rest of it.
    """
    unread = [_without_timings(stream) for stream in streams]
    for original, line in zip(shown.splitlines(), _without_timings(shown), strict=True):
        if line.strip() in ("", CUT):
            continue
        if not any(_read_past(line, lines) for lines in unread):
            return original
    return None


def _read_past(shown, lines):
    """If one of the lines matches, remove it and all before it from the list, and return True."""
    for index, line in enumerate(lines):
        if _lines_match(shown, line):
            del lines[: index + 1]
            return True
    return False


def _lines_match(shown, printed):
    expected = TOKEN.findall(shown)
    found = TOKEN.findall(printed)
    if expected[-1] == CUT:
        expected = expected[:-1]
        found = found[: len(expected)]
    return len(found) == len(expected) and all(map(_tokens_match, expected, found))


def _tokens_match(shown, printed):
    are_numbers = re.fullmatch(NUMBER, shown) and re.fullmatch(NUMBER, printed)
    if not are_numbers or "." not in shown:
        return shown == printed
    expected = Decimal(shown.replace(",", ""))
    found = Decimal(printed.replace(",", ""))
    one_in_last_digit = Decimal(10) ** expected.as_tuple().exponent
    return abs(found - expected) <= one_in_last_digit


def _without_timings(text):
    """The text's lines, with a placeholder for each timing and for what is worded by timings."""
    lines = []
    header = None  # of the current table, if that has a column of seconds
    for line in text.splitlines():
        if SECONDS_HEADER.search(line):
            header = line
        elif not line:
            header = None
        elif line.startswith(CLOCK_SENTENCE):
            line = CLOCK_SENTENCE
        elif header:
            line = _row_without_timings(line, header)
        lines.append(line)
    return lines


def _row_without_timings(row, header):
    """Cells are flush right, so a row's seconds end where the header's word does."""
    end = SECONDS_HEADER.search(header).end()
    timing = LAST_NUMBER_CELL.search(row[:end])
    if not timing or len(row) < end:
        return row
    # The verdict, which follows the seconds, says among other things whether they agree.
    later_cells = "" if header.endswith("verdict") else row[end:]
    return f"{row[: timing.start()]}<seconds>{later_cells}"
