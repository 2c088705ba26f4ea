"""emtool compare."""

import logging
from typing import Any

import click

from emtool.cli.flags import config_flag, flags
from emtool.cli.output import print_table
from emtool.options.tables import COMPARE

log = logging.getLogger("emtool")


@click.command()
@flags(COMPARE)
@config_flag
def compare(**given: Any) -> None:
    """Tune algorithms with equal effort, and rank them by their passes to a lasting ‖h‖² ≤ ε.

    It uses the built-in suite, the problems of your --config, or your --dataset. Work that the
    folder already holds is skipped.
    """
    from emtool.figures import comparison_tables as tables
    from emtool.figures.comparison import aim_of
    from emtool.figures.comparison_page import write_comparison
    from emtool.studies.compare.campaign import compare_command

    comparison = compare_command(given)
    page = write_comparison(comparison)
    for name, caption in comparison.captions.items():
        click.echo(f"{name}: {caption}")
        print_table(*tables.problem_table(comparison, name), prose=True)
        click.echo()
    if len(comparison.captions) > 1:
        click.echo(f"Passes until {aim_of(comparison)}: the geometric mean, and problems' medians")
        print_table(*tables.overall_table(comparison), prose=True)
        click.echo()
    if len(comparison.labels) > 1:
        click.echo("What each ratio of passes depends on")
        print_table(*tables.headlines_table(comparison), prose=True)
        click.echo(tables.ONE_TUNING)
    for note in filter(None, [tables.aids_note(comparison), tables.worse_note(comparison)]):
        click.echo(note)
    for warning in comparison.warnings():
        log.warning("%s", warning)
    if comparison.reused:
        log.info("Skipped %d task(s) already there; --force redoes them.", comparison.reused)
    reduced = "reduced " * comparison.reduced
    click.echo(f"The {reduced}report is {page}, with its tables beside it")
