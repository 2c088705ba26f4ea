"""The paper's claims, and a criterion for each.

The *boxes* are the paper's boxes of pseudocode, so "as boxed" means exactly as printed there.
"""

from collections.abc import Callable
from functools import partial
from operator import attrgetter
from typing import Any

from emtool.algorithms.lookup import label_of, traits_of
from emtool.paper import mnist_checks as mnist
from emtool.paper import synthetic_checks as synthetic
from emtool.paper.study import CheckResult, Evidence
from emtool.paper.tuned import RIVALS
from emtool.paper.verdicts import Claim, Finding, Reading, judge

_MNIST = attrgetter("mnist")
_SYNTHETIC = attrgetter("synthetic")


def _one_reading(check: Callable[[Any], CheckResult]) -> list[Reading]:
    return [Reading("", check)]


def _twice_and_once(check: Callable[..., CheckResult]) -> list[Reading]:
    """Read a claim both ways in which iEM and FIEM may count a row that a batch repeats."""
    return [
        Reading(
            "A row drawn twice counts twice, as the boxes literally say", partial(check, twice=True)
        ),
        Reading("It counts once, which keeps S̃ the mean of the stored values", check),
    ]


def _memory_grows_as_claimed(numbers_per_row: dict[str, float]) -> CheckResult:
    """Check that memory grows with n for the algorithms that store rows, and for no others."""
    holds = True
    parts = []
    for algo, growth in numbers_per_row.items():
        if traits_of(algo).stores_rows:
            holds &= growth >= 1
        else:
            holds &= growth < 0.1
        parts.append(f"{label_of(algo)} {growth:z.1f}")
    return holds, ", ".join(parts)


def advantage_name(rival: str) -> str:
    return f"SPIDER-EM beats {label_of(rival)}, both tuned"


def _advantage_over(rival: str) -> Claim:
    """Make the claim that SPIDER-EM beats a rival, with two measures under two samplings."""
    samplings = {"As boxed": True, "With each one's best sampling": False}
    checks = {
        "less work": synthetic.needs_less_work,
        "a lower slope": synthetic.work_grows_more_slowly,
    }
    readings = []  # summary.py relies on their order
    for sampling, boxed in samplings.items():
        for measure, check in checks.items():
            check_against_rival = partial(check, rival=rival, boxed=boxed)
            readings.append(Reading(f"{sampling}, {measure}", check_against_rival))
    return Claim(
        advantage_name(rival),
        f"SPIDER-EM improves on {label_of(rival)} (tested with both tuned at each n, from the same "
        "Ŝ_0, to a ‖h‖² ≤ 1e-12 that lasts for three passes).",
        "At the largest n, the interval of its K_CE − n over the rival's, paired by trial, is "
        "below 1. Or: its log-log slope of K_CE − n is at least 1/12 below the rival's. The boxes "
        "draw batches with replacement; with its best sampling, a method may sweep instead.",
        _SYNTHETIC,
        readings,
        needs_further_studies=True,
    )


_iem_behind_nested = partial(mnist.iem_is_slower, than=("sem-vr", "spider-em"))

CLAIMS = (
    Claim(
        "the complexity figure",
        "With the settings of each one's theory, K_Opt and K_CE − n grow as n⁰ and √n for "
        "SPIDER-EM, as n^(2/3) for sEM-vr and FIEM, and as n for iEM.",
        "Each log-log slope of the median first hits is within 1/12 of its exponent.",
        _SYNTHETIC,
        _one_reading(synthetic.figure_reproduces),
        judged_when_reduced=True,
    ),
    *map(_advantage_over, RIVALS),
    Claim(
        "the theorem's ε⁻¹",
        "With b = k_in = ⌈√n⌉, O(1/ε) updates bring E‖h‖² at a uniformly random stop down to ε.",
        "Over its last two doublings, the log-log slope of that mean against the number of updates "
        "is at most −1 + 1/12, at each n. It is an upper bound, so faster is consistent with it.",
        _SYNTHETIC,
        _one_reading(synthetic.error_falls_with_updates),
        needs_further_studies=True,
        judged_when_reduced=True,
    ),
    Claim(
        "the starting value",
        "The start has −W(Ŝ_init) = −58.31.",
        "The value is within 5 % of that.",
        _MNIST,
        [
            Reading("As printed", partial(mnist.starting_value_fits, column="neg_w_init")),
            Reading(
                "As −F(θ_init), before the first M-step",
                partial(mnist.starting_value_fits, column="neg_f_init"),
            ),
        ],
        judged_when_reduced=True,
    ),
    Claim(
        "EM trapped in a worse optimum",
        "EM stays trapped in a local extremum, while the stochastic algorithms reach a better one.",
        "The mean final −W of each of iEM, FIEM, sEM-vr and SPIDER-EM exceeds EM's by over 0.001.",
        _MNIST,
        _one_reading(mnist.em_is_trapped),
    ),
    Claim(
        "Online EM far more variable",
        "Online EM is far more variable than iEM, FIEM, sEM-vr and SPIDER-EM.",
        "Over the last third of the epochs, its mean change in −W from one epoch to the next "
        "(median over runs) is at least 10 times the largest of theirs.",
        _MNIST,
        _one_reading(mnist.online_em_is_more_variable),
    ),
    Claim(
        "FIEM faster than iEM",
        "FIEM converges more rapidly than iEM.",
        "FIEM's median number of epochs to a ‖h‖² ≤ 1e-5 that lasts is the smaller.",
        _MNIST,
        _one_reading(partial(mnist.iem_is_slower, than=("fiem",))),
    ),
    Claim(
        "iEM slower than sEM-vr, SPIDER-EM",
        "iEM takes longer to converge than sEM-vr and SPIDER-EM.",
        "Its median number of epochs to an accuracy that lasts is the largest of the three.",
        _MNIST,
        [
            Reading(
                "To within 0.001 of its final −W", partial(_iem_behind_nested, by_likelihood=True)
            ),
            Reading("To ‖h‖² ≤ 1e-5", _iem_behind_nested),
        ],
    ),
    Claim(
        "FIEM, sEM-vr, SPIDER-EM equivalent",
        "Judged by the paths of the likelihood, FIEM, sEM-vr and SPIDER-EM are equivalent.",
        "At every fifth epoch from the 25th, their median −W differ by at most 1 % of the whole "
        "climb from Ŝ_init.",
        _MNIST,
        _one_reading(mnist.three_are_equivalent),
    ),
    Claim(
        "iEM, FIEM stall at 1e-6",
        "iEM and FIEM reach an accuracy no better than 1e-6.",
        "Both medians of the final ‖h‖² are at least 1e-6.",
        _MNIST,
        _twice_and_once(mnist.incremental_methods_stall),
        needs_further_studies=True,
    ),
    Claim(
        "sEM-vr, SPIDER-EM: 75 % below 1e-10",
        "More than 75 % of the sEM-vr and SPIDER-EM paths reach 1e-10 after 150 epochs.",
        "More than 75 % of their paths, taken together, end with ‖h‖² ≤ 1e-10.",
        _MNIST,
        [
            Reading("At the last epoch", mnist.most_paths_are_accurate),
            Reading(
                "For the last three passes", partial(mnist.most_paths_are_accurate, lasting=True)
            ),
        ],
    ),
    Claim(
        "sEM-vr, SPIDER-EM best",
        "sEM-vr and SPIDER-EM give the best results at every epoch shown.",
        "At epochs 20, 40, 60, 80 and 110, the larger of their median ‖h‖², divided by the "
        "smallest of Online EM's, iEM's and FIEM's, is below 1.",
        _MNIST,
        _twice_and_once(mnist.nested_methods_are_best),
        needs_further_studies=True,
    ),
    Claim(
        "SPIDER-EM-PL converges linearly",
        "SPIDER-EM-PL converges linearly (a theorem, under a Polyak-Łojasiewicz inequality).",
        "ln(median ‖h‖²) follows a line (R² ≥ 0.9) that falls at least tenfold.",
        _MNIST,
        [
            Reading("Over all loops", partial(mnist.restarts_converge_linearly, skipped_share=0)),
            Reading(
                "Over the later half", partial(mnist.restarts_converge_linearly, skipped_share=0.5)
            ),
        ],
        needs_further_studies=True,
    ),
    Claim(
        "memory footprints",
        "iEM and FIEM need memory that grows with n; sEM-vr and SPIDER-EM do not.",
        "Traced peak memory, which no start changes, grows by at least 1 number a row for iEM and "
        "FIEM, and by under 0.1 for the others.",
        lambda evidence: [evidence.numbers_per_row],
        _one_reading(_memory_grows_as_claimed),
        needs_further_studies=True,
        judged_when_reduced=True,
    ),
)


def judge_claims(evidence: Evidence, reduced: bool, complete: bool = True) -> dict[str, Finding]:
    """Judge the claims, by name. Unless `complete`, leave out those that need further studies."""
    findings = {}
    for claim in CLAIMS:
        if complete or not claim.needs_further_studies:
            findings[claim.name] = judge(claim, evidence, reduced)
    return findings
