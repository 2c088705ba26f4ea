"""The findings in a few plain sentences."""

from collections.abc import Mapping

from emtool.algorithms.catalogue import label_of
from emtool.paper.claims import advantage_name
from emtool.paper.tuned import RIVALS
from emtool.paper.verdicts import Finding, Result


def _how(result: Result, verb: str = "holds") -> str:
    if 0 < result.holds < result.starts:
        return f"{verb} at {result.tally}"
    return f"{verb} at {'all' if result.holds else 'none of the'} {result.starts} starts"


def main_findings(findings: Mapping[str, Finding]) -> list[str]:
    def how(name: str, reading: int = 0, verb: str = "holds") -> str:
        return _how(findings[name].results[reading], verb)

    def against(rival: str) -> str:
        name = advantage_name(rival)
        return (
            f"Against {label_of(rival)}, with both tuned to an accuracy that lasts, "
            f"{findings[name].results[0].measured}. An advantage in work {how(name, 0, 'shows')}, "
            f"and one in its growth with n {how(name, 1, 'shows')}."
        )

    stall = "iEM, FIEM stall at 1e-6"
    return [
        "The paper's complexity figure, in which each method has the settings of its own theory, "
        f"{how('the complexity figure', verb='reproduces')}.",
        *map(against, RIVALS),
        "The theorem's rate, an error that falls as one over the number of updates, "
        f"""{how("the theorem's ε⁻¹")}.""",
        f"On MNIST, the floor of 1e-6 for iEM and FIEM {how(stall, verb='appears')} if a row drawn "
        f"twice in a batch counts twice, and {how(stall, 1, 'appears')} if it counts once.",
        f"That batch EM is trapped in a worse optimum {how('EM trapped in a worse optimum')}, and "
        "that sEM-vr and SPIDER-EM are best at every epoch, on the literal reading, "
        f"{how('sEM-vr, SPIDER-EM best')}.",
    ]
