"""From a claim's readings and their tests to one verdict."""

from collections.abc import Callable, Sequence
from typing import Any, NamedTuple

from emtool.paper.study import CheckResult, Evidence

REPRODUCED = "reproduced"
NOT_REPRODUCED = "not reproduced"
DEPENDS = "depends on the start"
AMBIGUOUS = "depends on the reading"
NO_VERDICT = "no verdict"
PREVIEW_RULE = (
    "A reduced study gives no verdict on the tuned methods, whose claims are about a larger n, or "
    "on how the runs on MNIST end, which varies too much between its few starts and runs."
)
RULE = (
    "The paper describes one unknown start, so every claim is tested from each of ours. It is "
    "reproduced if it holds at all of them, not reproduced if it holds at none, and otherwise "
    "depends on the start. A claim that can be read in several ways has one row; if their verdicts "
    "differ, it depends on the reading. Values are those at the default start."
)


class Reading(NamedTuple):
    name: str
    check: Callable[[Any], CheckResult]


class Claim(NamedTuple):
    name: str
    statement: str
    criterion: str
    studies: Callable[[Evidence], Sequence[Any]]
    """One for each start, the default first."""
    readings: Sequence[Reading]
    waits: bool = False
    """It needs more than the paper's own experiments, and so is left out of the first report."""
    in_preview: bool = False
    """A reduced study has the sizes and starts that it needs. See PREVIEW_RULE."""


class ReadingResult(NamedTuple):
    reading: str
    measured: str
    holds: int
    starts: int

    @property
    def verdict(self) -> str:
        return {0: NOT_REPRODUCED, self.starts: REPRODUCED}.get(self.holds, DEPENDS)

    @property
    def tally(self) -> str:
        return f"{self.holds} of {self.starts} starts"


class Finding(NamedTuple):
    claim: Claim
    results: list[ReadingResult]
    is_judged: bool = True

    @property
    def verdict(self) -> str:
        if not self.is_judged:
            return NO_VERDICT
        verdicts = {result.verdict for result in self.results}
        return verdicts.pop() if len(verdicts) == 1 else AMBIGUOUS


def judge(claim: Claim, evidence: Evidence, reduced: bool = False) -> Finding:
    results = []
    for name, check in claim.readings:
        outcomes = [check(study) for study in claim.studies(evidence)]
        results.append(
            ReadingResult(name, outcomes[0][1], sum(o[0] for o in outcomes), len(outcomes))
        )
    return Finding(claim, results, is_judged=claim.in_preview or not reduced)
