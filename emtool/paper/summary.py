"""The findings in a few plain sentences."""

from collections.abc import Mapping

from emtool.algorithms.lookup import label_of
from emtool.paper.claims import advantage_name
from emtool.paper.tuned import RIVALS
from emtool.paper.verdicts import PREVIEW_RULE, Finding, ReadingResult


def _how(result: ReadingResult, verb: str = "holds") -> str:
    if 0 < result.holds < result.starts:
        return f"{verb} at {result.tally}"
    return f"{verb} at {'all' if result.holds else 'none of the'} {result.starts} starts"


def _against(rival: str, finding: Finding) -> str:
    boxed, _, best_sampling, _ = finding.results
    return (
        f"Against {label_of(rival)}, with both tuned to an accuracy that lasts. As boxed, "
        f"{boxed.measured}; an advantage {_how(boxed, 'shows')}. With each one's best sampling, "
        f"{best_sampling.measured}; an advantage {_how(best_sampling, 'shows')}."
    )


def main_findings(findings: Mapping[str, Finding]) -> list[str]:
    def how(name: str, reading: int = 0, verb: str = "holds") -> str:
        return _how(findings[name].results[reading], verb)

    theory = [
        "The paper's complexity figure, in which each method has the settings of its own theory, "
        f"{how('the complexity figure', verb='reproduces')}.",
        "The theorem's rate, an error that falls as one over the number of updates, "
        f"""{how("the theorem's ε⁻¹")}.""",
    ]
    if not all(finding.is_judged for finding in findings.values()):
        return [*theory, PREVIEW_RULE]
    stall = "iEM, FIEM stall at 1e-6"
    best = "sEM-vr, SPIDER-EM best"
    return [
        *theory,
        *(_against(rival, findings[advantage_name(rival)]) for rival in RIVALS),
        f"That sEM-vr and SPIDER-EM are best at every epoch on MNIST {how(best)} if a row drawn "
        f"twice in a batch counts twice, and {how(best, 1)} if it counts once.",
        f"The floor of 1e-6 for iEM and FIEM there {how(stall, verb='appears')} if such a row "
        f"counts twice, and {how(stall, 1, 'appears')} if it counts once.",
        f"That batch EM is trapped in a worse optimum {how('EM trapped in a worse optimum')}.",
    ]
