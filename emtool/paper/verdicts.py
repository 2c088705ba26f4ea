"""From a claim's readings and their tests to one verdict."""

from collections.abc import Callable, Sequence
from typing import Any, NamedTuple

from emtool.paper.study import Evidence, Outcome

REPRODUCED, NOT_REPRODUCED = "reproduced", "not reproduced"
DEPENDS, AMBIGUOUS = "depends on the start", "depends on the reading"
RULE = (
    "The paper describes one unknown start, so every claim is tested from each of ours. It is "
    "reproduced if it holds at all of them, not reproduced if it holds at none, and otherwise "
    "depends on the start. A claim that can be read in several ways has one row; if their verdicts "
    "differ, it depends on the reading. Values are those at the default start."
)


class Reading(NamedTuple):
    name: str
    check: Callable[[Any], Outcome]


class Claim(NamedTuple):
    name: str
    statement: str
    criterion: str
    studies: Callable[[Evidence], Sequence[Any]]
    """One for each start, the default first."""
    readings: Sequence[Reading]
    waits: bool = False
    """It needs more than the paper's own experiments, and so is left out of the first report."""


class Result(NamedTuple):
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
    results: list[Result]

    @property
    def verdict(self) -> str:
        verdicts = {result.verdict for result in self.results}
        return verdicts.pop() if len(verdicts) == 1 else AMBIGUOUS


def judge(claim: Claim, evidence: Evidence) -> Finding:
    results = []
    for name, check in claim.readings:
        outcomes = [check(study) for study in claim.studies(evidence)]
        results.append(Result(name, outcomes[0][1], sum(o[0] for o in outcomes), len(outcomes)))
    return Finding(claim, results)
