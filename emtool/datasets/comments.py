"""Comments in a text table: the lines that begin with #."""

import re
from collections.abc import Callable, Iterator

# A whole line that begins with #, perhaps after spaces, such as "  # made by hand".
_HASH_LINE = re.compile(r"^[ \t]*#.*", re.MULTILINE)
# A spreadsheet's error value, such as #DIV/0!, which may be the first cell of a row.
_SPREADSHEET_ERROR = re.compile(r"\s*#(N/A|DIV/0!|VALUE!|REF!|NUM!|NULL!|NAME\?)")


def _find_comments(text: str) -> Iterator[re.Match[str]]:
    """Yield the lines that begin with #, except within a quoted cell or as an error value."""
    if "#" not in text:
        return
    n_quotes = 0
    counted_to = 0
    for match in _HASH_LINE.finditer(text):
        n_quotes += text.count('"', counted_to, match.start())
        counted_to = match.start()
        is_within_quotes = n_quotes % 2 == 1
        if not (is_within_quotes or _SPREADSHEET_ERROR.match(match[0])):
            counted_to = match.end()  # a quote in a comment opens no cell
            yield match


def without_comments(text: str, is_row: Callable[[str], bool] = lambda line: False) -> str:
    """Replace comments by empty lines, so that the other lines keep their numbers.

    A line for which `is_row` holds is data, and stays although it begins with #.
    """
    kept = []
    start = 0
    for match in _find_comments(text):
        if not is_row(match[0]):
            kept.append(text[start : match.start()])
            start = match.end()
    kept.append(text[start:])
    return "".join(kept)


def comments_by_line(text: str) -> dict[int, str]:
    """Return each comment, with its #, under the number of its line, counting from 1."""
    comments = {}
    line = 1
    counted_to = 0
    for match in _find_comments(text):
        line += text.count("\n", counted_to, match.start())
        counted_to = match.start()
        comments[line] = match[0].strip()
    return comments
