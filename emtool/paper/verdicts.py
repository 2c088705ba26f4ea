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
    """One way to understand a claim, with the check that tests it on the study from one start."""

    name: str
    check: Callable[[Any], CheckResult]


class Claim(NamedTuple):
    """A statement of the paper, and the criterion by which we test it."""

    name: str
    statement: str
    criterion: str
    studies: Callable[[Evidence], Sequence[Any]]
    """Picks what the checks read: a study for each start, the default start first."""
    readings: Sequence[Reading]
    needs_further_studies: bool = False
    """The paper's own experiments are not enough, so the first report leaves the claim out."""
    judged_when_reduced: bool = False
    """A reduced study has the sizes and starts that the claim needs. See PREVIEW_RULE."""


class ReadingResult(NamedTuple):
    """How one reading of a claim fared over all starts."""

    reading: str
    measured: str
    """What the check measured at the default start."""
    holds: int
    """The number of starts at which the reading holds."""
    starts: int

    @property
    def verdict(self) -> str:
        if self.holds == self.starts:
            return REPRODUCED
        if self.holds == 0:
            return NOT_REPRODUCED
        return DEPENDS

    @property
    def tally(self) -> str:
        return f"{self.holds} of {self.starts} starts"


class Finding(NamedTuple):
    """A claim with the result of each of its readings."""

    claim: Claim
    results: list[ReadingResult]
    is_judged: bool = True
    """False if the study is a reduced one, and too small for this claim."""

    @property
    def verdict(self) -> str:
        if not self.is_judged:
            return NO_VERDICT
        verdicts = {result.verdict for result in self.results}
        return verdicts.pop() if len(verdicts) == 1 else AMBIGUOUS


def judge(claim: Claim, evidence: Evidence, reduced: bool = False) -> Finding:
    """Check every reading of the claim at every start."""
    results = []
    for reading in claim.readings:
        outcomes = [reading.check(study) for study in claim.studies(evidence)]
        _, measured_at_default = outcomes[0]
        n_holding = sum(1 for holds, _ in outcomes if holds)
        results.append(ReadingResult(reading.name, measured_at_default, n_holding, len(outcomes)))
    return Finding(claim, results, is_judged=claim.judged_when_reduced or not reduced)
