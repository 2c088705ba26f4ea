"""What a comparison found, in three plain sentences."""

from collections.abc import Sequence
from math import inf

from emtool.figures.compare.tables import passes_text
from emtool.studies.compare.entrants import AIDS
from emtool.studies.compare.ranking import Comparison, aids_of, with_aids
from emtool.studies.compare.scaling import Scaling
from emtool.studies.dependence import Variation
from emtool.studies.pairs import TIE
from emtool.support.wording import inflected


def _listed(names: Sequence[str]) -> str:
    """Join names as a sentence would: "a, b and c"."""
    if len(names) == 1:
        return names[0]
    return f"{', '.join(names[:-1])} and {names[-1]}"


def name_in_prose(algo: str, comparison: Comparison) -> str:
    """An algorithm's name for a sentence, without most of its aids.

    Only a warm-up before a method of full passes is named, as it changes the kind of method.
    """
    entries = [entry for entry in comparison.entries if entry.algo == algo]
    warm_up = AIDS["warmup_epochs"]
    changes_kind = any(warm_up in entry.aids and not entry.samples for entry in entries)
    return with_aids(entries[0].label, [warm_up] if changes_kind else [])


def ranking_answer(comparison: Comparison) -> list[str]:
    """Say which algorithm leads in passes, which leads in seconds, and which come last.

    There is just one sentence if no algorithm arrives, or if only one was entered.
    """
    scope = _scope(comparison)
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
        f"{scope}, {terms}, {_leader_clause(comparison, in_seconds=False)}.",
        f"By the clock, {_leader_clause(comparison, in_seconds=True)}.",
        _other_end_sentence(comparison),
    ]


def _scope(comparison: Comparison) -> str:
    """The opening words, which say what the algorithms were compared on."""
    problems = list(comparison.captions)
    n = max(comparison.sizes.values())
    if len(problems) > 1:
        return f"Over these {len(problems)} problems of up to {n:,} observations"
    return f"On the {n:,} observations of {problems[0]}"


def _leader_clause(comparison: Comparison, in_seconds: bool) -> str:
    """Say which arriving algorithm needs the least, and which others tie with it."""
    order = comparison.overall_by(in_seconds).index
    leader, *followers = [algo for algo in order if algo in comparison.arriving]
    if in_seconds:
        clause = f"{name_in_prose(leader, comparison)} needs the least time"
    else:
        # The winner is named in full, as its aids may be why it won.
        clause = f"{_name_with_all_aids(leader, comparison)} needs the fewest passes"
    tied = [
        name_in_prose(algo, comparison)
        for algo in followers
        if comparison.pairing(algo, leader, in_seconds=in_seconds).verdict == TIE
    ]
    if tied:
        clause += f", but ties with {_listed(tied)}"
    return clause


def _name_with_all_aids(algo: str, comparison: Comparison) -> str:
    label = next(entry.label for entry in comparison.entries if entry.algo == algo)
    used = aids_of(algo, comparison.entries)
    aids = [aid for aid in AIDS.values() if aid in used]
    return f"{label} (with {_listed(aids)})" if aids else label


def _other_end_sentence(comparison: Comparison) -> str:
    """Say how far behind the last arriving algorithm is, and which algorithms mostly fail."""
    arriving = comparison.arriving
    clauses = []
    if len(arriving) > 1:
        clauses.append(_ratio_clause(comparison, arriving[-1], arriving[0]))
    failing = [algo for algo in comparison.overall.index if algo not in arriving]
    if failing:
        names = _listed([name_in_prose(algo, comparison) for algo in failing])
        verb = inflected(len(failing), "fails", "fail")
        clauses.append(f"{names} mostly {verb} to arrive within the budget")
    return f"At the other end, {', and '.join(clauses)}."


def _ratio_clause(comparison: Comparison, algo: str, leader: str) -> str:
    """Say how many times the leader's passes an algorithm needs, and how certain that is."""
    pairing = comparison.pairing(algo, leader)
    ratio = pairing.ratio
    if pairing.is_telling:
        certainty = f" (95 % interval {ratio.low:.2f} to {ratio.high:.2f})"
    else:
        certainty = ", though there is too little here to confirm that"
    return (
        f"{name_in_prose(algo, comparison)} needs {ratio.value:.2f} times the passes of "
        f"{name_in_prose(leader, comparison)}{certainty}"
    )


def scaling_answer(scaling: Scaling) -> list[str]:
    """Say from which size sampling wins, in passes and in seconds, and what is best at the largest.

    Without both sampling and full-pass methods, say what is best at the smallest size instead.
    """
    if not any(comparison.arriving for comparison in scaling.comparisons):
        return ["At every size, most runs of every algorithm fail to arrive within the budget."]

    ladders = [list(by_size.values()) for by_size in scaling.by_problem.values()]
    at_largest = _listed([_fewest_passes(ladder[-1]) for ladder in ladders])
    largest = f"At the largest size, and in this one tuning, the fewest passes are {at_largest}."
    in_passes = scaling.headline
    if not any(scaling.contests(problem, in_passes) for problem in scaling.by_problem):
        at_smallest = _listed([_fewest_passes(ladder[0]) for ladder in ladders])
        return [f"At the smallest size, the fewest passes are {at_smallest}.", largest]

    in_seconds = in_passes._replace(in_seconds=True)
    return [
        f"In passes, {_crossovers_clause(scaling, in_passes)}.",
        f"By the clock, {_crossovers_clause(scaling, in_seconds)}.",
        largest,
    ]


def _crossovers_clause(scaling: Scaling, choice: Variation) -> str:
    """Say on which problems and from which size sampling wins, and on which it does not."""
    wins = []
    undecided = []
    for problem, by_size in scaling.by_problem.items():
        n = scaling.crossover(problem, choice)
        if n is None:
            undecided.append(f"at n = {max(by_size):,} on {problem}")
        elif n == min(by_size):
            wins.append(f"already at n = {n:,} on {problem}")
        else:
            wins.append(f"from n = {n:,} on {problem}")

    clauses = []
    if wins and choice.in_seconds:
        clauses.append(f"wins {_listed(wins)}")
    elif wins:
        clauses.append(f"beats the methods that read all the data at each step {_listed(wins)}")
    if undecided:
        clauses.append(f"shows no clear lead {_listed(undecided)}")
    return f"sampling {', but '.join(clauses)}"


def _fewest_passes(comparison: Comparison) -> str:
    """Name the best algorithm and its median passes, in a comparison of one problem at one size."""
    ((problem, n),) = comparison.sizes.items()
    best = comparison.ranking.iloc[0]
    if best.passes == inf:
        return f"beyond the budget on {problem} (n = {n:,})"
    name = name_in_prose(best.algo, comparison)
    return f"{name}'s {passes_text(best.passes, comparison)} on {problem} (n = {n:,})"
