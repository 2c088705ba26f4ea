"""The reproduction report's sections on the tuned study."""

from math import exp, log

import pandas as pd

from emtool.algorithms.lookup import label_of, traits_of
from emtool.figures.dependence import dependence_table
from emtool.figures.document import Element, Heading, PageTable, Paragraph
from emtool.paper.other_choices import MNIST_EPSILON, mnist_costs, under_each_choice
from emtool.paper.study import Evidence, SyntheticStudy
from emtool.paper.tuned import RIVALS
from emtool.studies.dependence import LOOSER
from emtool.studies.estimates import Estimate, censored, median_estimate

_SAMPLING_NAMES = {False: "with replacement", True: "sweep"}  # by whether the batches sweep


def dependence_section(evidence: Evidence) -> list[Element]:
    """The section on how SPIDER-EM's lead over each rival changes under other choices."""
    n = evidence.synthetic[0].tuned.n.max()
    ratios = {}
    for rival in RIVALS:
        name = f"{label_of(rival)}, tuned, n = {n:,}"
        ratios[name] = under_each_choice(evidence.tuned_costs, "spider-em", rival)
    costs_on_mnist = mnist_costs(evidence.mnist[0], ("spider-em", *RIVALS))
    for rival in RIVALS:
        name = f"{label_of(rival)} on MNIST, the paper's settings"
        ratios[name] = under_each_choice(costs_on_mnist, "spider-em", rival)

    note = (
        "SPIDER-EM's passes over a rival's, from the default start, and that ratio after one other "
        "defensible choice. The help is each method's best sampling; as published is as boxed. The "
        "settings stay as tuned for passes to the tighter ε. So a method may have b = 1, which is "
        "slow by the clock. Seconds are on one core; those on MNIST were taken one algorithm after "
        "another, and their intervals leave out the machine's drift. "
        f"On MNIST, ε is a lasting {MNIST_EPSILON:g}, a repeated row counts "
        "once, and no run has help. A lead is safe to quote only if its verdict is the same "
        "throughout."
    )
    table = dependence_table(ratios, "SPIDER-EM over")
    return [Heading(2, "What each ratio depends on"), Paragraph(note), table]


def _median_passes(trials: pd.DataFrame) -> Estimate:
    """The median number of passes after the opening one, with its interval."""
    return median_estimate(censored(trials, "k_ce_minus_n") / trials.n)


def fiem_section(evidence: Evidence) -> list[Element]:
    """The section that tests whether stale stored values are what holds FIEM back."""
    trials = evidence.fiem_batches
    rows = []
    for (first_sweeps, second_sweeps), group in trials.groupby(["first_sweeps", "second_sweeps"]):
        passes = _median_passes(group)
        rows.append(
            [_SAMPLING_NAMES[first_sweeps], _SAMPLING_NAMES[second_sweeps], f"{passes:.1f}"]
        )

    costs = evidence.tuned_costs
    boxed = costs[costs.as_published & (costs.algo == "fiem")]
    passes_by_looser = boxed.pivot(index="trial", columns="looser", values="passes")
    to_epsilon = passes_by_looser[False]
    to_looser_epsilon = passes_by_looser[True]
    last_fall = median_estimate(to_epsilon - to_looser_epsilon)
    n = trials.n.iloc[0]
    # Only B refreshes stored values, and it takes half of the passes.
    stale_rows = n * exp(-to_epsilon.median() / 2)

    note = (
        "FIEM's batch B refreshes its stored values, and its batch B′ estimates their error. After "
        "t epochs with replacement, a share e^(−t) of those values is still that of the start. If "
        "they hold FIEM back, two things follow. A sweep helps in B, and not in B′: the table "
        f"tests that at n = {n:,}, with one b and γ. And as boxed, ‖h‖² falls as "
        f"e^(−t) while many values are stale, or {LOOSER}-fold in {2 * log(LOOSER):.1f} passes. "
        f"Its last such fall takes {last_fall:.1f}, and ends when about {stale_rows:,.0f} stale "
        "values are left."
    )
    table = PageTable(["B", "B′", "Median passes after the first"], rows)
    return [Heading(2, "Why FIEM's sampling matters"), Paragraph(note), table]


def settings_section(study: SyntheticStudy) -> list[Element]:
    """The section that lists each algorithm's tuned settings and its passes, at each n."""
    boxed_groups = study.tuned.groupby(["n", "algo"])
    rows = []
    for (n, algo), best_sampling in study.best_sampling.groupby(["n", "algo"]):
        boxed_cells = _settings_cells(boxed_groups.get_group((n, algo)))
        rows.append([f"{n:,}", label_of(algo), *boxed_cells, *_settings_cells(best_sampling)])
    header = ["n", "Algorithm", "As boxed", "Passes", "With its best sampling", "Passes"]
    note = "Passes are medians, after the opening pass."
    return [Heading(2, "The tuned settings"), Paragraph(note), PageTable(header, rows)]


def _settings_cells(trials: pd.DataFrame) -> list[str]:
    """Two cells: the settings that all of `trials` share, and their median passes."""
    trial = trials.iloc[0]
    settings = [f"b = {trial.batch_size:,.0f}", f"γ = {trial.step_size:.3g}"]
    if traits_of(trial.algo).nested:
        settings.append(f"k_in = {trial.inner_steps:,.0f}")
    if trial.sweep:
        settings.append("sweep")
    return [", ".join(settings), f"{_median_passes(trials):.2f}"]
