"""emtool run."""

from itertools import groupby
from statistics import median
from typing import Any

import click

from emtool.algorithms.lookup import shown_name
from emtool.cli.flags import config_flag, flags
from emtool.cli.output import print_table, skipped_note
from emtool.options.tables import RUN
from emtool.support.wording import counted

_DIVERGENCES_SHOWN = 5
# For each metric in the printed table: its title and its format.
_COLUMNS = {
    "epoch": ("epochs", "{:.5g}"),
    "iteration": ("iterations", "{:,.0f}"),
    "ce_count": ("cond. exp.", "{:,.0f}"),
    "h_sq": ("‖h‖²", "{:.2e}"),
    "neg_w": ("−W", "{:.5f}"),
    "seconds": ("seconds", "{:.2f}"),
}


@click.command()
@flags(RUN)
@config_flag
def run(**given: Any) -> int:
    """Run algorithms on a data set, streaming their metrics to a results folder.

    A built-in data set brings the paper's settings as its defaults. The default algorithm is
    spider-em. Runs that the folder already holds are skipped.
    """
    from emtool.studies.runs import describe_shortfalls, run_command

    runs = run_command(given)
    rows = _summary_rows(runs.records)
    titles = [title for title, _ in _COLUMNS.values()]
    print_table(["algo", "finished", *titles], rows)
    has_repeats = len(runs.records) > len(rows)
    medians_note = "Medians of the finished runs. " if has_repeats else ""
    click.echo(f"{medians_note}Results are in {runs.folder}")

    for note in _notes_on_settings(runs.records):
        click.echo(note)
    if runs.reused:
        click.echo(skipped_note(runs.reused, "run"), err=True)

    for line in describe_shortfalls(runs.records):
        click.echo(f"warning: {line}", err=True)
    diverged = [record for record in runs.records if record["status"] == "diverged"]
    _print_divergences(diverged)
    return 1 if diverged else 0


def _summary_rows(records: list[dict[str, Any]]) -> list[list[str]]:
    """Make a row for each algorithm: how many of its runs finished, and their final medians."""
    rows = []
    for algo, group in groupby(records, lambda record: record["settings"]["algo"]):
        repeats = list(group)
        finals = [record["final"] for record in repeats if record["status"] == "finished"]
        row = [shown_name(algo, repeats[0].get("label")), f"{len(finals)}/{len(repeats)}"]
        for metric, (_, number_format) in _COLUMNS.items():
            values = [final[metric] for final in finals]
            row.append(number_format.format(median(values)) if values else "-")
        rows.append(row)
    return rows


def _notes_on_settings(records: list[dict[str, Any]]) -> list[str]:
    """List, once each, the warm-ups and the averaging that the table's numbers include."""
    notes = []
    for record in records:
        settings = record["settings"]
        if settings["warmup_epochs"]:
            notes.append(
                f"{settings['algo']} began with a warm-up, which is counted: "
                f"{settings['warmup_epochs']:g} epochs of Online EM with "
                f"γ = {settings['warmup_step_size']:.3g}"
            )
    if any(record["settings"]["average"] for record in records):
        notes.append("With average, ‖h‖² and −W are those of the running average of the iterates")
    return list(dict.fromkeys(notes))


def _print_divergences(diverged: list[dict[str, Any]]) -> None:
    from emtool.studies.runs import describe_divergence

    for record in diverged[:_DIVERGENCES_SHOWN]:
        click.echo(f"error: {describe_divergence(record)}", err=True)
    n_more = len(diverged) - _DIVERGENCES_SHOWN
    if n_more > 0:
        click.echo(f"error: {counted(n_more, 'more run')} diverged", err=True)
