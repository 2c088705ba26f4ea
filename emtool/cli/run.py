"""emtool run."""

from itertools import groupby
from statistics import median
from typing import Any

import click

from emtool.algorithms.lookup import shown_name
from emtool.cli.flags import config_flag, flags
from emtool.cli.output import print_table
from emtool.options.tables import RUN

_DIVERGENCES_SHOWN = 5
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
    from emtool.studies.runs import describe_divergence, run_command

    sweep = run_command(given)
    rows = []
    for algo, group in groupby(sweep.records, lambda record: record["settings"]["algo"]):
        records = list(group)
        finals = [record["final"] for record in records if record["status"] == "finished"]
        cells = [
            form.format(median(final[key] for final in finals)) if finals else "-"
            for key, (_, form) in _COLUMNS.items()
        ]
        name = shown_name(algo, records[0].get("label"))
        rows.append([name, f"{len(finals)}/{len(records)}", *cells])
    print_table(["algo", "finished", *(title for title, _ in _COLUMNS.values())], rows)
    medians = "Medians of the finished runs. " if len(sweep.records) > len(rows) else ""
    click.echo(f"{medians}Results are in {sweep.folder}")
    for note in dict.fromkeys(map(_warmup_note, sweep.records)):
        if note:
            click.echo(note)
    if any(record["settings"]["average"] for record in sweep.records):
        click.echo("With average, ‖h‖² and −W are those of the running average of the iterates")
    if sweep.reused:
        click.echo(f"Skipped {sweep.reused} run(s) already there; --force redoes them.", err=True)
    diverged = [record for record in sweep.records if record["status"] == "diverged"]
    for record in diverged[:_DIVERGENCES_SHOWN]:
        click.echo(f"error: {describe_divergence(record)}", err=True)
    if len(diverged) > _DIVERGENCES_SHOWN:
        click.echo(f"error: {len(diverged) - _DIVERGENCES_SHOWN} more runs diverged", err=True)
    return 1 if diverged else 0


def _warmup_note(record: dict[str, Any]) -> str:
    settings = record["settings"]
    if not settings["warmup_epochs"]:
        return ""
    return (
        f"{settings['algo']} began with a warm-up, which is counted: {settings['warmup_epochs']:g} "
        f"epochs of Online EM with γ = {settings['warmup_step_size']:.3g}"
    )
