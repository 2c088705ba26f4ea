"""Printing: results to standard output, everything else to standard error."""

import logging
import sys
from collections.abc import Sequence

import click

from emtool.support.wording import counted, inflected


def print_table(
    header: Sequence[str], rows: Sequence[Sequence[str]], prose: bool = False, err: bool = False
) -> None:
    """Print aligned columns, to standard error if `err`.

    The first column is flush left, and so is the last if it is `prose`. The others are flush right.
    """
    widths = [max(map(len, column)) for column in zip(header, *rows, strict=True)]
    for row in (header, *rows):
        cells = [cell.rjust(width) for cell, width in zip(row, widths, strict=True)]
        cells[0] = row[0].ljust(widths[0])
        if prose:
            cells[-1] = row[-1]
        click.echo("  ".join(cells).rstrip(), err=err)


def skipped_note(count: int, noun: str) -> str:
    """Say how many runs, trials or tasks the results folder already held."""
    pronoun = inflected(count, "it", "them")
    return f"Skipped {counted(count, noun)} already there; --force redoes {pronoun}."


class _Notes(logging.Handler):
    """Prints the library's log messages to standard error."""

    def emit(self, record: logging.LogRecord) -> None:
        from tqdm import tqdm

        prefix = "warning: " if record.levelno >= logging.WARNING else ""
        tqdm.write(prefix + record.getMessage(), file=sys.stderr)  # above any progress bar


def show_notes() -> None:
    """Send emtool's notes and warnings to standard error, and silence Dask's tracebacks."""
    logger = logging.getLogger("emtool")
    logger.handlers = [_Notes()]
    logger.setLevel(logging.INFO)
    # Dask logs tracebacks for the failures that we report in one line.
    logging.getLogger("distributed.client").disabled = True
    logging.getLogger("distributed.utils").disabled = True
