"""Lines that begin with #."""

import re
from collections.abc import Callable, Iterator

_MARKED = re.compile(r"^[ \t]*#.*", re.M)
_SPREADSHEET_ERROR = re.compile(r"\s*#(N/A|DIV/0!|VALUE!|REF!|NUM!|NULL!|NAME\?)")


def marked_lines(text: str) -> Iterator[re.Match[str]]:
    """Those that are neither inside a quoted cell nor a spreadsheet's error value."""
    quotes = end = 0
    for match in _MARKED.finditer(text) if "#" in text else ():
        quotes += text.count('"', end, match.start())
        end = match.start()
        if not (quotes % 2 or _SPREADSHEET_ERROR.match(match[0])):
            end = match.end()
            yield match


def without_comments(text: str, is_row: Callable[[str], bool] = lambda line: False) -> str:
    """Comments become empty lines, so that the others keep their numbers."""
    kept = []
    end = 0
    for match in marked_lines(text):
        if not is_row(match[0]):
            kept.append(text[end : match.start()])
            end = match.end()
    return "".join([*kept, text[end:]])


def comments_by_line(text: str) -> dict[int, str]:
    found = {}
    line = 1
    end = 0
    for match in marked_lines(text):
        line = line + text.count("\n", end, match.start())
        end = match.start()
        found[line] = match[0].strip()
    return found
