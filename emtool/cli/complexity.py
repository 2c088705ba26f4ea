"""emtool complexity."""

from math import isfinite
from typing import TYPE_CHECKING, Any

import click

from emtool.algorithms.lookup import shown_name
from emtool.cli.flags import config_flag, flags
from emtool.cli.output import print_table, skipped_note
from emtool.options.tables import COMPLEXITY
from emtool.support.wording import counted, inflected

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
        aim = f"ε = {epsilon:.3g}"
        if trials.hit.iloc[0] == "stays":
            aim = f"a lasting {aim}"
        for measure, title in _TITLES.items():
            over = counted(trials.trial.nunique(), "trial")
            click.echo(f"Median {title} for {aim}, over {over}")
            _print_medians(trials, measure)
            click.echo()

    if table.n.nunique() > 1 and table.trial.nunique() < LEAST_FOR_AN_INTERVAL:
        click.echo(f"A slope's interval needs {LEAST_FOR_AN_INTERVAL} trials; raise --trials.")
    n_missed = int((~table.reached).sum())
    if n_missed:
        they_count = inflected(n_missed, "It counts", "They count")
        click.echo(
            f"{counted(n_missed, 'trial')} did not reach ε. {they_count} as longer than all others."
        )
    if reused:
        click.echo(skipped_note(reused, "trial"), err=True)


def _print_medians(trials: "pd.DataFrame", measure: str) -> None:
    """Print a row for each algorithm: its median at each n, their slope, and the paper's slope."""
    from emtool.studies import estimates

    rows = []
    for algo, algo_trials in trials.groupby("algo", sort=False):
        cells = []
        for _, at_one_size in algo_trials.groupby("n"):
            median = estimates.median(estimates.censored(at_one_size, measure))
            cells.append(f"{median:,.0f}" if isfinite(median) else "not reached")
        slope = estimates.log_log_slope(algo_trials, measure)
        name = shown_name(algo, algo_trials.label.iloc[0])
        rows.append([name, *cells, f"{slope:z.2f}", estimates.table_1_exponent(algo, measure)])
    sizes = [f"n={n:,}" for n in sorted(trials.n.unique())]
    print_table(["algo", *sizes, "slope [95 %]", "Table 1"], rows)
