"""Verdicts on made-up evidence: all hold as the paper describes things, and each can be flipped."""

from dataclasses import replace
from math import log, pi

import numpy as np
import pandas as pd
import pytest

import emtool
from emtool.paper.claims import CLAIMS, judge_claims
from emtool.paper.reproduce import study_settings
from emtool.paper.study import Evidence, Study, SyntheticStudy
from emtool.paper.verdicts import AMBIGUOUS, DEPENDS, NOT_REPRODUCED, REPRODUCED, judge
from emtool.studies.estimates import log_log_slope

EPOCHS = np.arange(151)
AS_IN_THE_PAPER = {
    "em": {"rate": 0.05, "top": -50.2},
    "online-em": {"rate": 0.05, "floor": 5e-3, "jitter": 1e-2},
    "iem": {"rate": 0.08, "floor": 3e-6},
    "fiem": {"rate": 0.12, "floor": 3e-6},
    "iem twice": {"rate": 0.08, "floor": 3e-6},
    "fiem twice": {"rate": 0.12, "floor": 3e-6},
    "sem-vr": {"rate": 0.25},
    "spider-em": {"rate": 0.25},
    "spider-em-pl": {"rate": 0.2},
}
EXPONENTS = {"spider-em": (0, 0.5), "sem-vr": (2 / 3, 2 / 3), "fiem": (2 / 3, 2 / 3), "iem": (1, 1)}


def path(rng, rate, floor=0.0, top=-50.0, jitter=1e-6, power=0, dip=None):
    h_sq = np.exp(-rate * EPOCHS) / (1.0 + EPOCHS) ** power + floor
    h_sq[dip == EPOCHS] = 1e-20
    neg_w = top - np.exp(-3 * rate * EPOCHS) + jitter * rng.normal(size=151)
    return {"h_sq": h_sq * rng.lognormal(0, 0.05), "neg_w": neg_w}


def study(seed, changes=(), neg_f=-58.3, neg_w=-58.3):
    rng, metrics, runs = np.random.default_rng(seed), [], []
    offset = 0.2 * (-1) ** seed - 10 * log(2 * pi)
    for name, shape in AS_IN_THE_PAPER.items():
        for repeat in range(3):
            run_id, columns = f"{name}{repeat}", path(rng, **shape | dict(changes).get(name, {}))
            metrics.append(
                pd.DataFrame(
                    {"run_id": run_id, "epoch": EPOCHS, "outer_loop": EPOCHS // 2, **columns}
                ).assign(ce_count=150 * EPOCHS)
            )
            runs.append(
                {"run_id": run_id, "algo": name.split()[0], "double_count": "twice" in name}
            )
    start = {"neg_f_init": neg_f + offset, "neg_w_init": neg_w + offset}
    return Study(
        pd.concat(metrics, ignore_index=True),
        pd.DataFrame(runs).assign(status="finished", p=20, n=100, **start),
    )


def trials(exponents):
    n = np.repeat([1e3, 1e4, 1e5], 5)
    return pd.concat(
        pd.DataFrame({"algo": algo, "n": n, "k_opt": n**a, "k_ce_minus_n": n**b, "reached": True})
        for algo, (a, b) in (EXPONENTS | dict(exponents)).items()
    ).assign(trial=lambda table: table.index % 5)


def evidence(exponents=(), tuned=(), sampled=(), memory=(), floor=0.0, **options):
    updates = 100 * 2 ** np.arange(6)
    stops = pd.concat(
        pd.DataFrame({"n": 1e4, "trial": k, "updates": updates, "h_sq": k / updates + floor})
        for k in (1, 2)
    )
    kept = {"iem": 12, "fiem": 12, "sem-vr": 0, "spider-em": 0} | dict(memory)
    synthetic = [
        SyntheticStudy(trials(exponents), trials(tuned), stops, trials(sampled)) for _ in range(2)
    ]
    return Evidence([study(k, **options) for k in range(3)], synthetic, trials(()), kept)


def level_with(rival):
    return [{reading: {rival: (0, 0.5)}} for reading in ("tuned", "tuned", "sampled", "sampled")]


FAST_IEM = {"changes": {"iem": {"rate": 0.3}}}
CONTRADICTIONS = {  # one for each reading
    "the complexity figure": [{"exponents": {"spider-em": (0, 2 / 3)}}],
    "SPIDER-EM beats sEM-vr, both tuned": level_with("sem-vr"),
    "SPIDER-EM beats FIEM, both tuned": level_with("fiem"),
    "the theorem's ε⁻¹": [{"floor": 1e-3}],
    "the starting value": [{"neg_w": -64}, {"neg_f": -147}],
    "EM trapped in a worse optimum": [{"changes": {"em": {"top": -50.0}}}],
    "Online EM far more variable": [{"changes": {"fiem": {"jitter": 5e-3}}}],
    "FIEM faster than iEM": [FAST_IEM],
    "iEM slower than sEM-vr, SPIDER-EM": [FAST_IEM, FAST_IEM],
    "FIEM, sEM-vr, SPIDER-EM equivalent": [{"changes": {"fiem": {"top": -49.0}}}],
    "iEM, FIEM stall at 1e-6": [{"changes": {k: {"floor": 0}}} for k in ("fiem twice", "fiem")],
    "sEM-vr, SPIDER-EM: 75 % below 1e-10": [{"changes": {"spider-em": {"floor": 1e-9}}}] * 2,
    "sEM-vr, SPIDER-EM best": [{"changes": {k: {"rate": 0.3}}} for k in ("iem twice", "fiem")],
    "SPIDER-EM-PL converges linearly": [{"changes": {"spider-em-pl": {"rate": 0, "power": 2}}}] * 2,
    "memory footprints": [{"memory": {"sem-vr": 12}}],
}
BY_NAME = {claim.name: claim for claim in CLAIMS}


@pytest.mark.slow
@pytest.mark.parametrize("name", BY_NAME)
def test_contradicting_data_flips_each_reading(name):
    claim = BY_NAME[name]
    assert judge(claim, evidence()).verdict == REPRODUCED
    assert len(CONTRADICTIONS[name]) == len(claim.readings)
    for k, contradiction in enumerate(CONTRADICTIONS[name]):
        assert judge(claim, evidence(**contradiction)).results[k].verdict == NOT_REPRODUCED


def test_a_lucky_dip_decides_nothing():
    early = evidence(changes={"iem": {"dip": 3}})
    for name in ("FIEM faster than iEM", "iEM slower than sEM-vr, SPIDER-EM"):
        assert judge(BY_NAME[name], early).verdict == REPRODUCED
    late = evidence(changes={"spider-em": {"floor": 1e-9, "dip": 150}})
    results = judge(BY_NAME["sEM-vr, SPIDER-EM: 75 % below 1e-10"], late).results
    assert [result.verdict for result in results] == [REPRODUCED, NOT_REPRODUCED]


def test_each_rival_has_its_own_verdict_and_a_tie_is_called_one():
    made = evidence(tuned={"sem-vr": (0, 0.5)})
    assert judge(BY_NAME["SPIDER-EM beats FIEM, both tuned"], made).verdict == REPRODUCED
    assert "a tie" in judge(BY_NAME["SPIDER-EM beats sEM-vr, both tuned"], made).results[0].measured


def test_a_lead_that_the_rivals_best_sampling_undoes_is_not_reproduced():
    made = evidence(sampled={"fiem": (0, 0.5)})
    assert judge(BY_NAME["SPIDER-EM beats FIEM, both tuned"], made).verdict == AMBIGUOUS


@pytest.mark.slow
def test_a_reduced_study_judges_only_what_it_can():
    findings = judge_claims(evidence(), reduced=True)
    assert {name for name, x in findings.items() if x.verdict != "no verdict"} == {
        "the complexity figure",
        "the theorem's ε⁻¹",
        "the starting value",
        "memory footprints",
    }


@pytest.mark.slow
def test_the_reduced_study_finds_the_papers_slope(cli):
    study = study_settings(quick=True)["complexity"]
    cli(f"complexity --algo spider-em --n {study['n']} --trials {study['trials']}")
    slope = log_log_slope(emtool.load("results").complexity, "k_ce_minus_n")
    assert slope.value == pytest.approx(1 / 2, abs=1 / 12)


def test_one_dissenting_start_makes_it_depend():
    name = "EM trapped in a worse optimum"
    agreeing, contrary = evidence(), evidence(**CONTRADICTIONS[name][0])
    for many, one, tally in [(agreeing, contrary, "12 of 13"), (contrary, agreeing, "1 of 13")]:
        finding = judge(BY_NAME[name], replace(many, mnist=many.mnist * 4 + one.mnist[:1]))
        assert (finding.verdict, finding.results[0].tally) == (DEPENDS, f"{tally} starts")


def test_readings_that_disagree_share_one_verdict():
    assert judge(BY_NAME["the starting value"], evidence(neg_w=-34)).verdict == AMBIGUOUS


def test_diverged_runs_and_censored_trials_count_against_a_claim():
    made = evidence()
    for each in made.mnist:
        each.runs.loc[each.runs.algo == "spider-em", "status"] = "diverged"
    for each in made.synthetic:
        each.complexity.loc[each.complexity.n == 1e5, "reached"] = False
    for name in ("sEM-vr, SPIDER-EM: 75 % below 1e-10", "the complexity figure"):
        assert judge(BY_NAME[name], made).verdict == NOT_REPRODUCED
