"""emtool complexity."""

from math import isfinite
from typing import TYPE_CHECKING, Any

import click

from emtool.algorithms.lookup import shown_name
from emtool.cli.flags import config_flag, flags
from emtool.cli.output import print_table
from emtool.options.tables import COMPLEXITY

if TYPE_CHECKING:
    import pandas as pd

_TITLES = {"k_opt": "K_Opt", "k_ce_minus_n": "K_CE − n"}


@click.command()
@flags(COMPLEXITY)
@config_flag
def complexity(**given: Any) -> None:
    """Measure the work to reach ‖h‖² ≤ ε on the synthetic mixture, against n.

    The defaults are the paper's. Trials that the folder already holds are skipped.
    """
    from emtool.studies.complexity import complexity_command
    from emtool.studies.estimates import LEAST_FOR_AN_INTERVAL

    table, reused = complexity_command(given)
    for epsilon, trials in table.groupby("epsilon"):
        for measure, title in _TITLES.items():
            aim = "a lasting " * (trials.hit.iloc[0] == "stays") + f"ε = {epsilon:.3g}"
            click.echo(f"Median {title} for {aim}, over {trials.trial.nunique()} trials")
            _print_medians(trials, measure)
            click.echo()
    if table.n.nunique() > 1 and table.trial.nunique() < LEAST_FOR_AN_INTERVAL:
        click.echo(f"A slope's interval needs {LEAST_FOR_AN_INTERVAL} trials; raise --trials.")
    if missed := (~table.reached).sum():
        click.echo(f"{missed} trial(s) did not reach ε. They count as longer than all others.")
    if reused:
        click.echo(f"Skipped {reused} trial(s) already there; --force redoes them.", err=True)


def _print_medians(trials: "pd.DataFrame", measure: str) -> None:
    from emtool.studies import estimates

    rows = []
    for algo, group in trials.groupby("algo", sort=False):
        medians = [estimates.median(estimates.censored(g, measure)) for _, g in group.groupby("n")]
        cells = [f"{value:,.0f}" if isfinite(value) else "not reached" for value in medians]
        slope = estimates.log_log_slope(group, measure)
        name = shown_name(algo, group.label.iloc[0])
        rows.append([name, *cells, f"{slope:z.2f}", estimates.table_1_exponent(algo, measure)])
    sizes = [f"n={n:,}" for n in sorted(trials.n.unique())]
    print_table(["algo", *sizes, "slope [95 %]", "Table 1"], rows)
