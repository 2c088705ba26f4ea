"""Printing: results to standard output, everything else to standard error."""

import logging
import sys
from collections.abc import Sequence

import click


def print_table(
    header: Sequence[str], rows: Sequence[Sequence[str]], prose: bool = False, err: bool = False
) -> None:
    """The first column is flush left, and so is the last if it is `prose`."""
    widths = [max(map(len, column)) for column in zip(header, *rows, strict=True)]
    for row in (header, *rows):
        cells = [cell.rjust(width) for cell, width in zip(row, widths, strict=True)]
        cells[-1] = row[-1] if prose else cells[-1]
        click.echo("  ".join([row[0].ljust(widths[0]), *cells[1:]]).rstrip(), err=err)


class _Notes(logging.Handler):
    def emit(self, record: logging.LogRecord) -> None:
        from tqdm import tqdm

        prefix = "warning: " if record.levelno >= logging.WARNING else ""
        tqdm.write(prefix + record.getMessage(), file=sys.stderr)  # above any progress bar


def show_notes() -> None:
    logger = logging.getLogger("emtool")
    logger.handlers = [_Notes()]
    logger.setLevel(logging.INFO)
    # Dask logs tracebacks for the failures that we report in one line.
    logging.getLogger("distributed.client").disabled = True
    logging.getLogger("distributed.utils").disabled = True
