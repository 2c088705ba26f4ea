"""The findings in a few plain sentences."""

from collections.abc import Mapping

from emtool.algorithms.lookup import label_of
from emtool.paper.claims import advantage_name
from emtool.paper.tuned import RIVALS
from emtool.paper.verdicts import PREVIEW_RULE, Finding, ReadingResult


def _at_which_starts(result: ReadingResult, verb: str = "holds") -> str:
    """Give a phrase such as "holds at 3 of 11 starts"."""
    if result.holds == 0:
        return f"{verb} at none of the {result.starts} starts"
    if result.holds == result.starts:
        return f"{verb} at all {result.starts} starts"
    return f"{verb} at {result.tally}"


def _against(rival: str, finding: Finding) -> str:
    """Say whether SPIDER-EM needs less work than the rival. The readings on slopes are left out."""
    boxed, _boxed_slope, best_sampling, _best_sampling_slope = finding.results
    return (
        f"Against {label_of(rival)}, with both tuned to an accuracy that lasts. As boxed, "
        f"{boxed.measured}; an advantage {_at_which_starts(boxed, 'shows')}. With each one's best "
        f"sampling, {best_sampling.measured}; an advantage "
        f"{_at_which_starts(best_sampling, 'shows')}."
    )


def _on_theory(findings: Mapping[str, Finding]) -> list[str]:
    (figure,) = findings["the complexity figure"].results
    (rate,) = findings["the theorem's ε⁻¹"].results
    return [
        "The paper's complexity figure, in which each method has the settings of its own theory, "
        f"{_at_which_starts(figure, 'reproduces')}.",
        "The theorem's rate, an error that falls as one over the number of updates, "
        f"{_at_which_starts(rate)}.",
    ]


def _on_mnist(findings: Mapping[str, Finding]) -> list[str]:
    """Sum up three claims on MNIST, of which two depend on how a repeated row is counted."""
    best_twice, best_once = findings["sEM-vr, SPIDER-EM best"].results
    floor_twice, floor_once = findings["iEM, FIEM stall at 1e-6"].results
    (trapped,) = findings["EM trapped in a worse optimum"].results
    return [
        "That sEM-vr and SPIDER-EM are best at every epoch on MNIST "
        f"{_at_which_starts(best_twice)} if a row drawn twice in a batch counts twice, and "
        f"{_at_which_starts(best_once)} if it counts once.",
        f"The floor of 1e-6 for iEM and FIEM there {_at_which_starts(floor_twice, 'appears')} if "
        f"such a row counts twice, and {_at_which_starts(floor_once, 'appears')} if it counts "
        "once.",
        f"That batch EM is trapped in a worse optimum {_at_which_starts(trapped)}.",
    ]


def main_findings(findings: Mapping[str, Finding]) -> list[str]:
    """Write the report's summary. That of a reduced study covers only the theory."""
    theory = _on_theory(findings)
    if not all(finding.is_judged for finding in findings.values()):
        return [*theory, PREVIEW_RULE]
    rivals = [_against(rival, findings[advantage_name(rival)]) for rival in RIVALS]
    return [*theory, *rivals, *_on_mnist(findings)]
