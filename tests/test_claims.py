"""Verdicts on made-up evidence: all hold as the paper describes things, and each can be flipped."""

from dataclasses import replace
from math import log, pi

import numpy as np
import pandas as pd
import pytest

from emtool.paper.claims import CLAIMS, DEPENDS, NOT_REPRODUCED, REPRODUCED
from emtool.paper.study import Evidence, Study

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


def path(rng, rate, floor=0.0, top=-50.0, jitter=1e-6, power=0):
    h_sq = np.exp(-rate * EPOCHS) / (1.0 + EPOCHS) ** power + floor
    return {"h_sq": h_sq * rng.lognormal(0, 0.05), "neg_w": top + jitter * rng.normal(size=151)}


def study(seed, changes=(), neg_f=-58.3, neg_w=-58.3):
    rng, metrics, runs = np.random.default_rng(seed), [], []
    offset = 0.2 * (-1) ** seed - 10 * log(2 * pi)
    for name, shape in AS_IN_THE_PAPER.items():
        for repeat in range(3):
            run_id, columns = f"{name}{repeat}", path(rng, **shape | dict(changes).get(name, {}))
            metrics.append(
                pd.DataFrame(
                    {"run_id": run_id, "epoch": EPOCHS, "outer_loop": EPOCHS // 2, **columns}
                )
            )
            runs.append(
                {"run_id": run_id, "algo": name.split()[0], "double_count": "twice" in name}
            )
    start = {"neg_f_init": neg_f + offset, "neg_w_init": neg_w + offset}
    return Study(
        pd.concat(metrics, ignore_index=True),
        pd.DataFrame(runs).assign(status="finished", p=20, **start),
    )


def evidence(exponents=(), memory=(), **options):
    n = np.repeat([1e3, 1e4, 1e5], 5)
    trials = pd.concat(
        pd.DataFrame({"algo": algo, "n": n, "k_opt": n**a, "k_ce_minus_n": n**b, "reached": True})
        for algo, (a, b) in (EXPONENTS | dict(exponents)).items()
    )
    kept = {"iem": 12, "fiem": 12, "sem-vr": 0, "spider-em": 0} | dict(memory)
    return Evidence(
        study(0, **options), [study(k, **options) for k in (1, 2, 3)], trials, trials, kept
    )


CONTRADICTIONS = {
    "start, as −W(Ŝ_init)": {"neg_w": -34},
    "start, as −F(θ_init)": {"neg_f": -147},
    "SPIDER-EM: K_Opt flat in n": {"exponents": {"spider-em": (0.2, 0.5)}},
    "SPIDER-EM: K_CE − n as √n": {"exponents": {"spider-em": (0, 2 / 3)}},
    "sEM-vr: n^(2/3)": {"exponents": {"sem-vr": (2 / 3, 0.5)}},
    "FIEM: n^(2/3)": {"exponents": {"fiem": (1, 2 / 3)}},
    "iEM: n": {"exponents": {"iem": (2 / 3, 2 / 3)}},
    "EM trapped in a worse optimum": {"changes": {"em": {"top": -50.0}}},
    "Online EM far more variable": {"changes": {"fiem": {"jitter": 5e-3}}},
    "FIEM faster than iEM": {"changes": {"iem": {"rate": 0.2}}},
    "iEM, FIEM stall at 1e-6": {"changes": {"fiem": {"floor": 0}}},
    "iEM, FIEM stall at 1e-6, if counted twice": {"changes": {"fiem twice": {"floor": 0}}},
    "sEM-vr, SPIDER-EM: 75 % below 1e-10": {"changes": {"spider-em": {"floor": 1e-9}}},
    "sEM-vr, SPIDER-EM best": {"changes": {"fiem": {"rate": 0.3}}},
    "sEM-vr, SPIDER-EM best, if counted twice": {"changes": {"iem twice": {"rate": 0.3}}},
    "SPIDER-EM-PL converges linearly": {"changes": {"spider-em-pl": {"rate": 0, "power": 2}}},
    "memory footprints": {"memory": {"sem-vr": 12}},
}
BY_NAME = {claim.name: claim for claim in CLAIMS}


@pytest.mark.parametrize("name", BY_NAME)
def test_contradicting_data_flips_the_verdict(name):
    judge = BY_NAME[name].judge
    assert judge(evidence())[0] == REPRODUCED
    assert judge(evidence(**CONTRADICTIONS[name]))[0] == NOT_REPRODUCED


def test_starts_that_disagree_make_it_depend():
    name = "EM trapped in a worse optimum"
    agreeing, contrary = evidence(), evidence(**CONTRADICTIONS[name])
    for mnist, starts in [(agreeing.mnist, contrary.starts), (contrary.mnist, agreeing.starts)]:
        assert BY_NAME[name].judge(replace(agreeing, mnist=mnist, starts=starts))[0] == DEPENDS


def test_diverged_runs_and_censored_trials_count_against_a_claim():
    made = evidence()
    for each in (made.mnist, *made.starts):
        each.runs.loc[each.runs.algo == "spider-em", "status"] = "diverged"
    made.complexity.loc[made.complexity.n == 1e5, "reached"] = False
    assert BY_NAME["sEM-vr, SPIDER-EM: 75 % below 1e-10"].judge(made)[0] == NOT_REPRODUCED
    assert BY_NAME["iEM: n"].judge(made)[0] == NOT_REPRODUCED
