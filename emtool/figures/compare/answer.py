"""What a comparison found, in three plain sentences."""

from collections.abc import Sequence

from emtool.figures.compare.tables import passes_text
from emtool.studies.compare.entrants import AIDS
from emtool.studies.compare.ranking import Comparison, aids_of, with_aids
from emtool.studies.compare.scaling import Scaling
from emtool.studies.dependence import Variation
from emtool.studies.pairs import TIE


def listed(names: Sequence[str]) -> str:
    *others, last = names
    return f"{', '.join(others)} and {last}" if others else last


def name_in_prose(algo: str, comparison: Comparison) -> str:
    """A sentence names only the aid that changes a method's kind: batches before full passes."""
    entries = [entry for entry in comparison.entries if entry.algo == algo]
    warm_up = AIDS["warmup_epochs"]
    changes_kind = any(warm_up in entry.aids and not entry.samples for entry in entries)
    return with_aids(entries[0].label, [warm_up] if changes_kind else [])


def _leader(comparison: Comparison, in_seconds: bool) -> str:
    overall = comparison.overall_in_seconds if in_seconds else comparison.overall
    first, *others = [algo for algo in overall.index if algo in comparison.arriving]
    tied = [
        name_in_prose(other, comparison)
        for other in others
        if comparison.pairing(other, first, in_seconds=in_seconds).verdict == TIE
    ]
    rest = f", but ties with {listed(tied)}" if tied else ""
    if in_seconds:
        return f"{name_in_prose(first, comparison)} needs the least time{rest}"
    # The winner is named in full, as its aids may be why it won.
    name = next(entry.label for entry in comparison.entries if entry.algo == first)
    if aids := [aid for aid in AIDS.values() if aid in aids_of(first, comparison.entries)]:
        name += f" (with {listed(aids)})"
    return f"{name} needs the fewest passes{rest}"


def _other_end(comparison: Comparison) -> str:
    arriving = comparison.arriving
    parts = []
    if len(arriving) > 1:
        first = arriving[0]
        last = arriving[-1]
        pairing = comparison.pairing(last, first)
        ratio = pairing.ratio
        interval = ", though there is too little here to confirm that"
        if pairing.is_telling:
            interval = f" (95 % interval {ratio.low:.2f} to {ratio.high:.2f})"
        parts.append(
            f"{name_in_prose(last, comparison)} needs {ratio.value:.2f} times the passes of "
            f"{name_in_prose(first, comparison)}{interval}"
        )
    if failing := [x for x in comparison.overall.index if x not in arriving]:
        names = [name_in_prose(algo, comparison) for algo in failing]
        verb = "fail" if len(names) > 1 else "fails"
        parts.append(f"{listed(names)} mostly {verb} to arrive within the budget")
    return f"At the other end, {', and '.join(parts)}."


def answer(comparison: Comparison) -> list[str]:
    problems = list(comparison.captions)
    n = max(comparison.sizes.values())
    if problems[1:]:
        scope = f"Over these {len(problems)} problems of up to {n:,} observations"
    else:
        scope = f"On the {n:,} observations of {problems[0]}"
    if not comparison.arriving:
        budget = f"{comparison.rules.passes:g} passes"
        return [f"{scope}, most runs of every algorithm fail to arrive within {budget}."]
    if len(comparison.labels) == 1:
        (algo,) = comparison.labels
        passes = comparison.overall.value[algo]
        seconds = comparison.overall_in_seconds.value[algo]
        name = name_in_prose(algo, comparison)
        return [f"{scope}, {name} needs about {passes:.3g} passes, or {seconds:.2g} seconds."]
    terms = "with equal tuning and help" if comparison.rules.helped else "tuned but without help"
    return [
        f"{scope}, {terms}, {_leader(comparison, in_seconds=False)}.",
        f"By the clock, {_leader(comparison, in_seconds=True)}.",
        _other_end(comparison),
    ]


def _crossovers(scaling: Scaling, choice: Variation) -> str:
    wins = []
    others = []
    for problem, sizes in scaling.by_problem.items():
        n = scaling.crossover(problem, choice)
        if n is None:
            others.append(f"at n = {max(sizes):,} on {problem}")
        else:
            wins.append(f"{'already at' if n == min(sizes) else 'from'} n = {n:,} on {problem}")
    parts = (
        [f"beats the methods that read all the data at each step {listed(wins)}"] if wins else []
    )
    if wins and choice.in_seconds:
        parts = [f"wins {listed(wins)}"]
    if others:
        parts.append(f"shows no clear lead {listed(others)}")
    return f"sampling {', but '.join(parts)}"


def _best_at(comparison: Comparison) -> str:
    ((problem, n),) = comparison.sizes.items()
    first = comparison.ranking.iloc[0]
    if first.passes == float("inf"):
        return f"beyond the budget on {problem} (n = {n:,})"
    name = name_in_prose(first.algo, comparison)
    return f"{name}'s {passes_text(first.passes, comparison)} on {problem} (n = {n:,})"


def scaling_answer(scaling: Scaling) -> list[str]:
    def best(end: int) -> str:
        return listed([_best_at(list(x.values())[end]) for x in scaling.by_problem.values()])

    if not any(comparison.arriving for comparison in scaling.comparisons):
        return ["At every size, most runs of every algorithm fail to arrive within the budget."]
    choice = scaling.headline
    largest = f"At the largest size, and in this one tuning, the fewest passes are {best(-1)}."
    if not any(scaling.contests(problem, choice) for problem in scaling.by_problem):
        return [f"At the smallest size, the fewest passes are {best(0)}.", largest]
    return [
        f"In passes, {_crossovers(scaling, choice)}.",
        f"By the clock, {_crossovers(scaling, choice._replace(in_seconds=True))}.",
        largest,
    ]
