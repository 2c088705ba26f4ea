"""emtool compare."""

import logging
from typing import Any

import click

from emtool.cli.flags import config_flag, flags
from emtool.cli.output import print_table, skipped_note
from emtool.options.tables import COMPARE

log = logging.getLogger("emtool")


@click.command()
@flags(COMPARE)
@config_flag
def compare(**given: Any) -> None:
    """Tune algorithms with equal effort, and rank them by their passes to a lasting ‖h‖² ≤ ε.

    It uses the built-in suite, the problems of your --config, or your --dataset. With --n it ranks
    them at each size. Work that the folder already holds is skipped.
    """
    from emtool.figures.compare.files import write_files
    from emtool.figures.compare.terminal import ranking_output, scaling_output
    from emtool.studies.compare.command import compare_command
    from emtool.studies.compare.remarks import in_brief, remarks_on
    from emtool.studies.compare.scaling import Scaling

    outcome = compare_command(given)
    page = write_files(outcome)
    for warning in in_brief(remarks_on(outcome.comparisons)):
        log.warning("%s", warning)
    if outcome.reused:
        log.info("%s", skipped_note(outcome.reused, "task"))

    printed = scaling_output(outcome) if isinstance(outcome, Scaling) else ranking_output(outcome)
    for part in printed:
        if isinstance(part, str):
            click.echo(part)
        else:
            header, rows = part
            print_table(header, rows, prose=True)
    kind = "reduced report" if outcome.reduced else "report"
    click.echo(f"The {kind} is {page}, with its tables beside it")
