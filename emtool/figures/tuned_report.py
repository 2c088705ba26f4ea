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

_SAMPLING = {False: "with replacement", True: "sweep"}


def dependence_section(evidence: Evidence) -> list[Element]:
    n = evidence.synthetic[0].tuned.n.max()
    ratios = {
        f"{label_of(rival)}, tuned, n = {n:,}": under_each_choice(
            evidence.tuned_costs, "spider-em", rival
        )
        for rival in RIVALS
    }
    on_mnist = mnist_costs(evidence.mnist[0], ("spider-em", *RIVALS))
    for rival in RIVALS:
        name = f"{label_of(rival)} on MNIST, the paper's settings"
        ratios[name] = under_each_choice(on_mnist, "spider-em", rival)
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
    return median_estimate(censored(trials, "k_ce_minus_n") / trials.n)


def fiem_section(evidence: Evidence) -> list[Element]:
    trials = evidence.fiem_batches
    rows = [
        [_SAMPLING[first], _SAMPLING[second], f"{_median_passes(own):.1f}"]
        for (first, second), own in trials.groupby(["first_sweeps", "second_sweeps"])
    ]
    costs = evidence.tuned_costs
    boxed = costs[costs.as_published & (costs.algo == "fiem")]
    passes = boxed.pivot(index="trial", columns="looser", values="passes")
    last_stretch = median_estimate(passes[False] - passes[True])
    n = trials.n.iloc[0]
    stale_rows = n * exp(-passes[False].median() / 2)
    note = (
        "FIEM's batch B refreshes its stored values, and its batch B′ estimates their error. After "
        "t epochs with replacement, a share e^(−t) of those values is still that of the start. If "
        "they hold FIEM back, two things follow. A sweep helps in B, and not in B′: the table "
        f"tests that at n = {n:,}, with one b and γ. And as boxed, ‖h‖² falls as "
        f"e^(−t) while many values are stale, or {LOOSER}-fold in {2 * log(LOOSER):.1f} passes. "
        f"Its last such fall takes {last_stretch:.1f}, and ends when about {stale_rows:,.0f} stale "
        "values are left."
    )
    table = PageTable(["B", "B′", "Median passes after the first"], rows)
    return [Heading(2, "Why FIEM's sampling matters"), Paragraph(note), table]


def _settings_cells(trials: pd.DataFrame) -> list[str]:
    first = trials.iloc[0]
    settings = [f"b = {first.batch_size:,.0f}", f"γ = {first.step_size:.3g}"]
    if traits_of(first.algo).nested:
        settings.append(f"k_in = {first.inner_steps:,.0f}")
    if first.sweep:
        settings.append("sweep")
    return [", ".join(settings), f"{_median_passes(trials):.2f}"]


def settings_section(study: SyntheticStudy) -> list[Element]:
    boxed = study.tuned.groupby(["n", "algo"])
    rows = [
        [
            f"{n:,}",
            label_of(algo),
            *_settings_cells(boxed.get_group((n, algo))),
            *_settings_cells(best),
        ]
        for (n, algo), best in study.best_sampling.groupby(["n", "algo"])
    ]
    header = ["n", "Algorithm", "As boxed", "Passes", "With its best sampling", "Passes"]
    note = "Passes are medians, after the opening pass."
    return [Heading(2, "The tuned settings"), Paragraph(note), PageTable(header, rows)]
