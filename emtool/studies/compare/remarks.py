"""What a reader of a comparison should be warned of."""

from collections.abc import Iterator, Sequence
from typing import NamedTuple

from emtool.studies.compare.ranking import Comparison
from emtool.studies.compare.trial import LIKELIHOOD
from emtool.studies.estimates import LEAST_FOR_AN_INTERVAL
from emtool.studies.pairs import LEAST_RUNS


class Remark(NamedTuple):
    """One warning about a comparison."""

    text: str
    summary: str = ""
    """The line that replaces several remarks of this kind, with {} for their number."""


def remarks_on(comparisons: Sequence[Comparison]) -> list[Remark]:
    """Find all warnings, without repeats.

    Several comparisons are the sizes of one study, and a remark then names its size.
    """
    remarks: list[Remark] = []
    for comparison in comparisons:
        names = {
            problem: f"{problem} at n = {n:,}" if len(comparisons) > 1 else problem
            for problem, n in comparison.sizes.items()
        }
        for find in (_on_the_design, _on_failures, _on_edges, _on_worse_optima, _on_stalls):
            remarks += find(comparison, names)
    return list(dict.fromkeys(remarks))


def in_brief(remarks: Sequence[Remark]) -> list[str]:
    """One line for each kind of remark: its text if it is alone, and otherwise the summary."""
    texts_by_kind: dict[str, list[str]] = {}
    for remark in remarks:
        kind = remark.summary or remark.text
        texts_by_kind.setdefault(kind, []).append(remark.text)

    lines = []
    for summary, texts in texts_by_kind.items():
        if len(texts) == 1:
            lines.append(texts[0])
        else:
            lines.append(f"{summary.format(len(texts))}; the report lists them")
    return lines


def _on_the_design(comparison: Comparison, names: dict[str, str]) -> Iterator[Remark]:
    """Warn of a start that tuning has seen, and of too few runs for intervals."""
    for problem in comparison.with_one_start:
        yield Remark(
            f"all runs on {problem} begin at the given init, so tuning saw the scoring start and "
            "only the batches vary; leave init out for random starts"
        )
    runs_per_algo = comparison.starts * len(names)
    if len(comparison.labels) > 1 and runs_per_algo < LEAST_RUNS:
        yield Remark(
            f"the ratios have no intervals, which need {LEAST_RUNS} runs, so all pairs tie; "
            "raise --starts"
        )
    if comparison.starts < LEAST_FOR_AN_INTERVAL:
        yield Remark(
            f"the medians have no intervals, which need {LEAST_FOR_AN_INTERVAL} starts; "
            "raise --starts"
        )


def _on_failures(comparison: Comparison, names: dict[str, str]) -> Iterator[Remark]:
    """Warn of problems on which no run reached ε, and of runs that diverged."""
    reached = comparison.ranking.groupby("problem").reached.max()
    for problem, name in names.items():
        if not reached[problem]:
            yield Remark(
                f"no run on {name} reached ε; raise --epsilon or --passes, or try --standardize",
                "in {} cases no run reached ε, so raise --epsilon or --passes",
            )
    for entry in comparison.entries:
        causes = [run["cause"] for run in entry.outcomes if run["cause"]]
        if causes:
            yield Remark(
                f"{entry.algo} diverged in {len(causes)} of {len(entry.outcomes)} runs on "
                f"{names[entry.problem]}: {causes[0]}",
                "in {} cases an algorithm's runs diverged",
            )


def _on_edges(comparison: Comparison, names: dict[str, str]) -> Iterator[Remark]:
    """Warn of tuned settings that reached ε, and beyond which a better one may lie."""
    reached = comparison.ranking.set_index(["problem", "algo"]).reached
    for entry in comparison.entries:
        if entry.edges and reached[entry.problem, entry.algo]:
            yield Remark(
                f"{entry.algo}'s best setting is on the edge of its grid "
                f"({names[entry.problem]}: {', '.join(entry.edges)}); --grid widens it",
                "{} tuned settings are on the edge of their grids",
            )


def _on_worse_optima(comparison: Comparison, names: dict[str, str]) -> Iterator[Remark]:
    """Warn of runs whose final likelihood is clearly below the best from their start."""
    worse_runs = comparison.scored_runs[comparison.scored_runs.worse]
    remedy = "" if comparison.rules.score == LIKELIHOOD else "; --score likelihood ranks by that"
    for problem, runs in worse_runs.groupby("problem", sort=False):
        listed = ", ".join(
            f"{algo} {len(gaps)} of {comparison.starts} (by {gaps.median():.2g})"
            for algo, gaps in runs.groupby("algo", sort=False).neg_w_gap
        )
        yield Remark(
            f"on {names[problem]}, runs ended in a worse optimum or short of one, by these nats a "
            f"row of likelihood: {listed}{remedy}",
            "in {} cases some runs ended in a worse optimum or short of one",
        )


def _on_stalls(comparison: Comparison, names: dict[str, str]) -> Iterator[Remark]:
    """Warn of runs that met ε while they still had much to gain, even if all entrants did."""
    stalled_runs = comparison.scored_runs[comparison.scored_runs.stalled]
    for problem, runs in stalled_runs.groupby("problem", sort=False):
        listed = ", ".join(
            f"{algo} {len(nats)} of {comparison.starts} (by {nats.median():.3g})"
            for algo, nats in runs.groupby("algo", sort=False).remaining_nats
        )
        yield Remark(
            f"on {names[problem]}, runs met ε while still short of their limit, by these nats in "
            f"all: {listed}; lower --epsilon",
            "in {} cases some runs met ε while still short of their limit, so lower --epsilon",
        )
