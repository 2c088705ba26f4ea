"""The paper's claims, a criterion for each, and verdicts computed from stored results."""

from collections.abc import Callable, Sequence
from functools import partial
from math import log, pi, sqrt
from typing import NamedTuple

import numpy as np
from scipy.stats import t as student

from emtool.algorithms.catalogue import TRAITS
from emtool.paper import mnist_checks as checks
from emtool.paper.study import Evidence, Study
from emtool.studies.estimates import MEASURES, TABLE_1_EXPONENTS, log_log_slope

REPRODUCED, NOT_REPRODUCED, DEPENDS = "reproduced", "not reproduced", "depends on the start"
START_RULE = (
    "An MNIST claim is measured at the default start, and tested again at each other start. It "
    "depends on the start if more than a tenth of the other starts disagree with the default one."
)
PAPERS_START = -58.3097
# Half the gap between the two closest exponents of Table 1, which are 1/2 and 2/3.
_SLOPE_TOLERANCE = 1 / 12

Judge = Callable[[Evidence], tuple[str, str]]
"""Returns the verdict and what was measured."""


class Claim(NamedTuple):
    name: str
    statement: str
    criterion: str
    judge: Judge


class Finding(NamedTuple):
    name: str
    statement: str
    criterion: str
    verdict: str
    measured: str


def _verdict(holds: bool) -> str:
    return REPRODUCED if holds else NOT_REPRODUCED


def _starting_value(column: str, evidence: Evidence) -> tuple[str, str]:
    """Judged on the other starts: the default one was chosen for its starting value."""

    def value(study: Study) -> float:
        first = study.runs.iloc[0]
        return first[column] + first.p * log(2 * pi) / 2

    values = np.array([value(study) for study in evidence.starts])
    reach = student.ppf(0.975, len(values) - 1) * values.std(ddof=1) * sqrt(1 + 1 / len(values))
    mean = values.mean()
    measured = (
        f"{mean:.2f} [{mean - reach:.2f}, {mean + reach:.2f}] (prediction interval); "
        f"{value(evidence.mnist):.2f} at the default start"
    )
    return _verdict(abs(PAPERS_START - mean) <= reach), measured


def _slopes(algo: str, measures: Sequence[str], evidence: Evidence) -> tuple[str, str]:
    trials = evidence.complexity[evidence.complexity.algo == algo]
    slopes = {measure: log_log_slope(trials, measure) for measure in measures}
    exponents = dict(zip(MEASURES, TABLE_1_EXPONENTS[algo], strict=True))
    # A size whose median is censored is left out of the slope, and must not help the claim.
    complete = (trials.groupby("n").reached.mean() > 0.5).all()
    close = all(abs(slopes[m].value - exponents[m]) <= _SLOPE_TOLERANCE for m in measures)
    names = {"k_opt": "K_Opt", "k_ce_minus_n": "K_CE − n"}
    measured = ", ".join(f"{names[m]} slope {slope:z.2f}" for m, slope in slopes.items())
    return _verdict(complete and close), measured + (
        "" if complete else "; ε not reached at some n"
    )


def _across_starts(check: Callable[[Study], checks.Outcome], evidence: Evidence) -> tuple[str, str]:
    holds, measured = check(evidence.mnist)
    elsewhere = [check(study)[0] for study in evidence.starts]
    dissent = sum(other != holds for other in elsewhere)
    measured += (
        f". {'Holds' if holds else 'Fails'} at the default start; holds at {sum(elsewhere)} of "
        f"{len(elsewhere)} others"
    )
    return DEPENDS if 10 * dissent > len(elsewhere) else _verdict(holds), measured


def _memory(evidence: Evidence) -> tuple[str, str]:
    kept = evidence.numbers_per_row
    holds = all(x >= 1 if TRAITS[algo].stores_rows else x < 0.1 for algo, x in kept.items())
    measured = ", ".join(f"{TRAITS[algo].label} {x:z.1f}" for algo, x in kept.items())
    return _verdict(holds), f"{measured} (traced allocations, rounded to 0.1)"


def _mnist(
    name: str, statement: str, criterion: str, check: Callable[[Study], checks.Outcome]
) -> Claim:
    return Claim(name, statement, criterion, partial(_across_starts, check))


def _growth(name: str, statement: str, algo: str, measures: Sequence[str] = MEASURES) -> Claim:
    criterion = "Each log-log slope of the medians is within 1/12 of that exponent."
    return Claim(name, statement, criterion, partial(_slopes, algo, measures))


_IN_RANGE = "lies in the 95 % prediction interval of that value over the other starts."
_STALLS = "iEM and FIEM reach an accuracy no better than 1e-6"
_BEST = "sEM-vr and SPIDER-EM give the best results at every epoch shown"
_TWICE = " (tested with a repeated row counted twice, which the paper does not state)."
_STALL_RULE = "Both medians of the final ‖h‖² are at least 1e-6."
_BEST_RULE = (
    "At epochs 20, 40, 60, 80 and 110, the larger of their median ‖h‖², divided by the smallest "
    "of Online EM's, iEM's and FIEM's, is below 1."
)

CLAIMS = (
    Claim(
        "start, as −W(Ŝ_init)",
        "The start has −W(Ŝ_init) = −58.31.",
        f"−58.31 {_IN_RANGE}",
        partial(_starting_value, "neg_w_init"),
    ),
    Claim(
        "start, as −F(θ_init)",
        "The start has the value −58.31 (tested as −F(θ_init), before the first M-step).",
        f"−58.31 {_IN_RANGE}",
        partial(_starting_value, "neg_f_init"),
    ),
    _growth(
        "SPIDER-EM: K_Opt flat in n",
        "SPIDER-EM's K_Opt is independent of n.",
        "spider-em",
        MEASURES[:1],
    ),
    _growth(
        "SPIDER-EM: K_CE − n as √n", "SPIDER-EM's K_CE − n grows as √n.", "spider-em", MEASURES[1:]
    ),
    _growth("sEM-vr: n^(2/3)", "sEM-vr's K_Opt and K_CE − n grow as n^(2/3).", "sem-vr"),
    _growth("FIEM: n^(2/3)", "FIEM's K_Opt and K_CE − n grow as n^(2/3).", "fiem"),
    _growth("iEM: n", "iEM's K_Opt and K_CE − n grow as n.", "iem"),
    _mnist(
        "EM trapped in a worse optimum",
        "EM stays trapped in a local extremum, while the stochastic algorithms reach a better one.",
        "The mean final −W of each of iEM, FIEM, sEM-vr and SPIDER-EM exceeds EM's by over 0.001.",
        checks.em_is_trapped,
    ),
    _mnist(
        "Online EM far more variable",
        "Online EM is far more variable than iEM, FIEM, sEM-vr and SPIDER-EM.",
        "Over the last third of the epochs, its mean change in −W from one epoch to the next "
        "(median over runs) is at least 10 times the largest of theirs.",
        checks.online_em_is_more_variable,
    ),
    _mnist(
        "FIEM faster than iEM",
        "FIEM converges more rapidly than iEM.",
        "FIEM's median number of epochs to first reach ‖h‖² ≤ 1e-5 is the smaller.",
        checks.fiem_is_faster_than_iem,
    ),
    _mnist("iEM, FIEM stall at 1e-6", f"{_STALLS}.", _STALL_RULE, checks.incremental_methods_stall),
    _mnist(
        "iEM, FIEM stall at 1e-6, if counted twice",
        _STALLS + _TWICE,
        _STALL_RULE,
        partial(checks.incremental_methods_stall, twice=True),
    ),
    _mnist(
        "sEM-vr, SPIDER-EM: 75 % below 1e-10",
        "More than 75 % of the sEM-vr and SPIDER-EM paths reach 1e-10 after 150 epochs.",
        "More than 75 % of their paths, taken together, end with ‖h‖² ≤ 1e-10.",
        checks.most_paths_are_accurate,
    ),
    _mnist("sEM-vr, SPIDER-EM best", f"{_BEST}.", _BEST_RULE, checks.nested_methods_are_best),
    _mnist(
        "sEM-vr, SPIDER-EM best, if counted twice",
        _BEST + _TWICE,
        _BEST_RULE,
        partial(checks.nested_methods_are_best, twice=True),
    ),
    _mnist(
        "SPIDER-EM-PL converges linearly",
        "SPIDER-EM-PL converges linearly (a theorem, under a Polyak-Łojasiewicz inequality).",
        "Over the later half of the outer loops, ln(median ‖h‖²) follows a line (R² ≥ 0.9) that "
        "falls at least tenfold. A rate of 1/t would fall twofold.",
        checks.restarts_converge_linearly,
    ),
    Claim(
        "memory footprints",
        "iEM and FIEM need memory that grows with n; sEM-vr and SPIDER-EM do not.",
        "Peak memory grows by at least 1 number a row for iEM and FIEM, and by under 0.1 for "
        "the others.",
        _memory,
    ),
)


def judge_claims(evidence: Evidence) -> list[Finding]:
    return [Finding(c.name, c.statement, c.criterion, *c.judge(evidence)) for c in CLAIMS]
