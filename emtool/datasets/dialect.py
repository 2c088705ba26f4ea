"""Working out how a text table is written from its first lines: marks, header and first row."""

import csv
import logging
import re
from dataclasses import dataclass
from itertools import islice
from pathlib import Path
from unicodedata import normalize

from emtool.datasets.cells import empty_missing_words, is_number, looks_numeric
from emtool.datasets.comments import comments_by_line, without_comments
from emtool.datasets.dataset import ReadOptions
from emtool.datasets.header import Header, HeaderFinder
from emtool.datasets.records import SPACES, Record, read_records, squeeze_spaces
from emtool.datasets.separators import (
    SNIFF_ROWS,
    guess_decimal,
    guess_delimiter,
    has_number,
    refuse_split_decimals,
    usual_width,
)
from emtool.datasets.units import are_units
from emtool.errors import InputError

log = logging.getLogger("emtool")

_SAMPLE_CELLS = 50_000
"""The sample of data rows has about this many cells, and at least `SNIFF_ROWS` rows."""
# Excel's way to declare the delimiter on the first line, such as sep=; or "sep=;".
_SEP_LINE = re.compile(r'"?sep=(.)"?(?=\n)')
# Hashes that stand alone, as in "# note" or "###" but not in "#12", surely begin a comment.
_SURE_COMMENT = re.compile(r"\s*#+(\s|$)")


@dataclass(frozen=True)
class Dialect:
    """How a text table is written, with a sample of its rows."""

    delimiter: str
    decimal: str
    names: list[str] | None
    width: int
    sample: list[Record]  # the first data rows
    first_line: int  # of the data, which may begin with blank rows
    first_column_is_text: bool  # so that # may begin a cell

    def is_row(self, line: str) -> bool:
        """Say whether a line that begins with # is a row of data rather than a comment."""
        if not self.first_column_is_text or _SURE_COMMENT.match(line):
            return False
        cells = _split_line(line, self.delimiter)
        return len(cells) == self.width and any(map(is_number, cells[1:]))


def sniff(path: Path, text: str, options: ReadOptions) -> Dialect:
    """Work out a table's dialect from the start of its text. The user's options come first."""
    text = _empty_first_lines(text, options.skip_lines or 0)
    delimiter = options.delimiter
    if sep_line := _SEP_LINE.match(text):
        delimiter = delimiter or sep_line[1]
        text = text[sep_line.end() :]
    text, comments = _separate_comments(text)
    delimiter = delimiter or guess_delimiter(path, text)

    def read_rows(first: int, count: int) -> list[Record]:
        rows = islice(read_records(path, text, delimiter), first, first + count)
        return [Record(line, empty_missing_words(cells, options.na_values)) for line, cells in rows]

    top_rows = read_rows(0, SNIFF_ROWS)
    if not top_rows:
        raise InputError(f"{path} is empty; it needs rows of numbers")
    width = usual_width(top_rows)
    names, first_data = _find_header(path, top_rows, comments, delimiter, width, options)

    sample = read_rows(first_data, max(SNIFF_ROWS, _SAMPLE_CELLS // width))
    if not sample:
        raise InputError(f"{path} has a header and no rows; it needs rows of numbers")
    if names is None and options.header is None:
        comments_above = {line: comments[line] for line in comments if line < sample[0].line}
        names = _guess_commented_header(path, comments_above, delimiter, width, options)

    guessed_comma = delimiter == "," and options.delimiter is None
    if guessed_comma and width == 2 and names is None:
        refuse_split_decimals(path, sample, has_title=first_data > 0)
    decimal = options.decimal or guess_decimal(path, sample, delimiter)

    # The sample lacks blank rows, but those right below a header are among the data's rows.
    has_header_row = bool(names) and first_data > 0
    first_line = _line_after(top_rows[first_data - 1]) if has_header_row else sample[0].line
    n_numeric_first_cells = sum(looks_numeric(row.cells[0]) for row in sample)
    first_column_is_text = 2 * n_numeric_first_cells < len(sample)
    return Dialect(delimiter, decimal, names, width, sample, first_line, first_column_is_text)


def _empty_first_lines(text: str, count: int) -> str:
    """Empty the first lines rather than remove them, so that the others keep their numbers."""
    count = min(count, text.count("\n") + 1)
    remainder = f"{text}\n".split("\n", count)[-1]
    return "\n" * count + remainder


def _separate_comments(text: str) -> tuple[str, dict[int, str]]:
    """Return the text with its comments emptied, and the comments by their lines."""
    comments = comments_by_line(text)
    uncommented = without_comments(text)
    _, _, below_first_line = uncommented.partition("\n")
    if comments and not re.search(r"\d", below_first_line):
        # No other line has a number, as under a column of #1, #2, …, so these lines are rows.
        return without_comments(text, is_row=lambda line: not line.startswith("# ")), {}
    return uncommented, comments


def _line_after(row: Record) -> int:
    n_breaks_in_cells = sum(cell.count("\n") for cell in row.cells)
    return row.line + n_breaks_in_cells + 1


def _split_line(line: str, delimiter: str) -> list[str]:
    if delimiter == SPACES:
        line = squeeze_spaces(line)
    cells = next(csv.reader([line], delimiter=delimiter), [])
    return [cell.strip() for cell in cells]


def _find_header(
    path: Path,
    rows: list[Record],
    comments: dict[int, str],
    delimiter: str,
    width: int,
    options: ReadOptions,
) -> Header:
    """Find the header among the first rows or, with --header, in a comment right above the data."""
    comment_above = comments.get(rows[0].line - 1)
    if options.header and comment_above and has_number(rows[0]):
        names = _names_in_comment(comment_above, delimiter, width)
        if names is not None:
            return Header(names, first_data=0)
    finder = HeaderFinder(path, rows, width)
    if options.skip_lines is not None and options.header is not None:  # nothing is left to guess
        return finder.starting_at(0, is_header=options.header)
    return finder.find(options.header)


def _names_in_comment(comment: str, delimiter: str, width: int) -> list[str] | None:
    """Return a comment's words, if there is one for each column. A lone # may name the first."""
    for line in (comment.lstrip("#"), comment):
        cells = [normalize("NFC", cell) for cell in _split_line(line, delimiter)]
        if len(cells) == width and any(cells) and not any(map(is_number, cells)):
            return cells
    return None


def _guess_commented_header(
    path: Path, comments: dict[int, str], delimiter: str, width: int, options: ReadOptions
) -> list[str] | None:
    """Look for names in the last comment above the data, where numpy.savetxt writes them.

    If that comment gives units, the names are in the one before. Return None if there are no
    names, or if they may be prose that happens to have a word for each column.
    """
    if not comments:
        return None
    names_on = {line: _names_in_comment(text, delimiter, width) for line, text in comments.items()}
    *earlier_lines, line = comments
    names = names_on[line]
    if not names:
        return None

    is_only_comment = not earlier_lines
    has_delimiters = delimiter != SPACES and width > 1
    is_surely_header = is_only_comment or has_delimiters
    names_above = names_on[earlier_lines[-1]] if earlier_lines else None
    if names_above and are_units(names, names_above):
        log.info("Skipped line %d, which gives the columns' units", line)
        line = earlier_lines[-1]
        names = names_above
        is_surely_header = True

    names_in_options = {*(options.columns or ()), *options.exclude, options.target, options.weights}
    if is_surely_header or names_in_options & set(names):
        log.info("The comment on line %d is taken as the header; --no-header ignores it", line)
        return names
    log.warning(
        "%s, line %d: the comment %r may be a header, and is ignored; --header takes it as one",
        path,
        line,
        comments[line][:60],
    )
    return None
