"""The rate and the gain that remains, against a whole Jacobian and against EM run to its limit."""

import numpy as np
import pandas as pd
import pytest

import emtool
from tests.helpers import reference
from tests.helpers.samples import ROOT
from tests.helpers.surveys import expected_survey
from tests.helpers.toy_plugins import Drawn, Shrunk

START = {"weights": [0.5, 0.5], "means": [[-0.3, 0.2], [1.5, 0.0]]}
COVARIANCES = {"full": [np.eye(2)] * 2, "tied": np.eye(2), "diag": np.ones((2, 2))}


def overlapping(seed):
    rng = np.random.default_rng(seed)
    return rng.normal(size=(2000, 2)) + (rng.random((2000, 1)) < 0.3) * [2.2, 0.5]


def record_of(algo, data, **options):
    emtool.run(algo, data, out="results", **options)
    return emtool.load("results").runs.iloc[-1]


@pytest.mark.parametrize("seed", range(2))
@pytest.mark.parametrize("family", COVARIANCES)
def test_the_estimates_are_those_of_plain_em_run_to_its_limit(family, seed):
    data = overlapping(seed)
    start = {key: np.array(value) for key, value in START.items()}
    start["covariances"] = np.array(COVARIANCES[family])
    literal = reference.Mixture(data, family, start)
    path = [literal.s_init()]
    while len(path) < 10 or np.abs(path[-1] - path[-2]).max() > 1e-7:
        path.append(literal.s_bar_T(path[-1]))
    limit = path[-1]
    columns = [
        literal.s_bar_T(limit + move) - literal.s_bar_T(limit - move)
        for move in 1e-6 * np.eye(len(limit))
    ]
    rate = np.linalg.eigvals(np.transpose(columns) / 2e-6).real.max()

    early = record_of("em", data, model=family, init=start, epochs=8)
    remaining = 2000 * (literal.neg_w(limit) - emtool.load("results").metrics.neg_w.iloc[-1])
    assert early.remaining_nats == pytest.approx(remaining, rel=0.1, abs=0.05)

    emtool.run("auto", data, model=family, init=start, out="late")
    late = emtool.load("late").runs.iloc[0]
    assert 1 - late.em_rate == pytest.approx(1 - rate, rel=0.05)
    assert late.remaining_nats < 1e-3 and not late.still_moving


@pytest.mark.parametrize("model", [Shrunk, Drawn])
def test_a_plugin_needs_only_its_two_maps(model):
    """Each EM step halves the distance to the rows' mean, and the likelihood is quadratic."""
    data = np.random.default_rng(0).normal(size=(400, 3))
    record = record_of("em", data, model=model, components=1, epochs=2)
    distance = np.array(record.parameters["weights"]) - data.mean(axis=0)
    assert record.em_rate == pytest.approx(0.5, abs=1e-4)
    assert record.remaining_nats == pytest.approx(400 * distance @ distance / 4, rel=1e-3)


def test_a_run_that_sits_on_a_saddle_is_still_moving(cli):
    """Two equal components stay equal for ever, so every step is 0."""
    data = overlapping(0)
    np.save("data.npy", data)
    start = {"weights": [0.5, 0.5], "means": [[0, 0], [0, 0]], "covariances": [[1, 1], [1, 1]]}
    pd.Series(start).to_json("start.json")
    said = cli("run --dataset data.npy --model diag --init start.json --algo em").err
    assert "em has not converged: it is still moving" in said
    assert emtool.load("results").runs.still_moving[0]


def test_run_says_in_a_line_how_far_short_it_ended_and_is_not_charged(cli):
    survey, best = expected_survey(20_000)
    survey.to_csv("survey.csv", index=False)
    line = "run --dataset survey.csv --categorical auto --components 3 --epochs 100 --algo em,auto"
    warnings = [text for text in cli(line).err.splitlines() if text.startswith("warning")]
    assert len(warnings) == 1
    assert "em has not converged" in warnings[0] and "more epochs, or use auto" in warnings[0]

    results = emtool.load("results")
    last = results.metrics.query("algo == 'em'").iloc[-1]
    assert last.ce_count == 101 * len(survey)  # Batch EM opens with a pass.
    estimate = results.runs.set_index("algo").remaining_nats["em"]
    assert estimate == pytest.approx(best - last.neg_w * len(survey), rel=0.2)


def test_compare_marks_runs_that_all_met_epsilon_far_from_their_limit(cli):
    expected_survey(20_000)[0].to_csv("survey.csv", index=False)
    line = "compare --dataset survey.csv --categorical auto --components 3 --as-published"
    loose = cli(line, *["--algo", "em", "--starts", "3", "--epsilon", "1e-5"])
    runs = pd.read_csv("results/compare/runs.csv")
    assert runs.stalled.all() and (runs.remaining_nats > 1).all()
    assert "still short of their limit" in loose.err and "EM's rate is 0.99" in loose.out

    tight = cli(line, *["--algo", "auto", "--starts", "3", "--epsilon", "1e-13"])
    assert not pd.read_csv("results/compare/runs.csv").stalled.any()
    assert "short of their limit" not in tight.err


def test_released_records_read_with_no_estimate():
    for folder in (ROOT / "tests" / "released").glob("**/runs"):
        assert emtool.load(folder.parent).runs.remaining_nats.isna().all()
