"""emtool run: repeats, monitoring, divergence and bad input."""

import json
from pathlib import Path

import numpy as np
import pandas as pd
import pytest

import emtool
from tests.helpers.results import numbers, stamps
from tests.helpers.samples import blobs

SMALL = "run --dataset points.npy --components 3 --epochs 6"

pytestmark = pytest.mark.usefixtures("points")


def test_numbers_do_not_depend_on_jobs(cli):
    for jobs in (1, 3):
        cli(f"{SMALL} --algo all --repeats 2 --jobs {jobs} --out jobs{jobs}")
    pd.testing.assert_frame_equal(numbers("jobs1"), numbers("jobs3"), check_exact=True)


def test_monitoring_changes_neither_path_nor_counters(cli):
    cli(f"{SMALL} --algo all --out sparse")
    cli(f"{SMALL} --algo all --log-every 1 --out dense")
    columns = ["algo", "iteration", "ce_count", "m_steps", "h_sq", "neg_w"]
    assert len(numbers("sparse")[columns].merge(numbers("dense")[columns])) == len(
        numbers("sparse")
    )


def test_divergence_is_recorded_and_other_runs_go_on(cli):
    line = f"{SMALL} --algo em,spider-em --batch-size 2 --step-size 0.9 --repeats 2"
    assert "smaller step" in cli(f"{line} --log-every 1", status=1).err
    results = emtool.load("results")
    assert results.runs.status.tolist() == ["finished"] * 2 + ["diverged"] * 2
    for run in results.runs[2:].itertuples():
        assert "not positive" in run.cause
        assert (
            results.metrics.iteration[results.metrics.run_id == run.run_id].max()
            == run.diverged_at - 1
        )
    cli(f"{line} --out sparse", status=1)
    assert emtool.load("sparse").runs.diverged_at.equals(results.runs.diverged_at)
    cli(f"{line} --out sparse", status=1)  # still a failure when read back
    with pytest.warns(RuntimeWarning, match="diverged at iteration"):
        emtool.run("spider-em", blobs(), components=3, batch_size=2, step_size=0.9)


def test_replay_ends_with_its_batches_unless_more_was_asked(cli, refused):
    np.save("b.npy", np.arange(50).reshape(5, 10))
    line = "run --dataset points.npy --components 3 --algo online-em --batches b.npy"
    cli(line)
    assert numbers("results").iteration.max() == 5
    assert "ran out after 5" in refused(f"{line} --max-iterations 6 --out short")
    assert not stamps("short")


@pytest.mark.slow
def test_memory_per_row():
    from emtool.options.tables import Layers
    from emtool.paper.memory import numbers_per_row
    from emtool.studies.runs import plan

    problem, specs = plan(Layers({"algo": ("all",), "components": 7}))
    for spec in specs:
        expected = 7 if spec.algo.name in ("iem", "fiem") else 0
        assert numbers_per_row(spec, problem.dataset.data) == pytest.approx(expected, abs=0.1)


@pytest.mark.parametrize(
    ("options", "words"),
    [
        ("--algo spider", "did you mean 'spider-em'"),
        ("--model banana", "unknown model 'banana'"),
        ("--dataset mnist", "unknown dataset 'mnist'"),
        ("--dataset absent.csv", "cannot read absent.csv"),
        ("--batch-size 0", "--batch-size must be a positive"),
        ("--step-size nan", "--step-size must be a positive"),
        ("--epochs -1", "--epochs must be a positive"),
        ("--repeats 1.5", "--repeats must be a positive whole"),
        ("--seed -1", "--seed must be"),
        ("--components 301", "at least 301 rows"),
        ("--n 100", "synthetic only"),
        ("--batch-size 301 --no-replacement", "cannot draw 301"),
        ("--batch-size 1e15", "GB of memory"),
        ("--algo spider-em-pl --inner-steps 1", "--inner-steps 2"),
        ("--batches points.npy", "needs integers"),
        ("--out points.npy/below", "cannot write"),
        ("--epoch 3", "No such option"),
    ],
)
def test_bad_options(refused, options, words):
    assert words in refused(f"{SMALL} {options}")
    assert not stamps("results")


@pytest.mark.parametrize(
    ("change", "words"),
    [
        ({"weights": [0.5, 0.6, 0.1]}, "sum to 1"),
        ({"means": [[0, 0]] * 3}, "needs (3, 3)"),
        ({"means": [[0, 0, 0], [1], [2]]}, "rectangular"),
        ({"covariances": np.diag([1, 1, -1]).tolist()}, "positive definite"),
        ({"covariances": [[1, 0.5, 0], [0, 1, 0], [0, 0, 1]]}, "symmetric"),
        ({"covariances": None}, "not a finite number"),
        ({"weights": [0.5, 0.5], "means": [[0, 0, 0]] * 2}, "--components differs"),
    ],
)
def test_malformed_init(refused, change, words):
    start = {"weights": [0.2, 0.3, 0.5], "means": [[0] * 3] * 3, "covariances": np.eye(3).tolist()}
    Path("init.json").write_text(json.dumps(start | change))
    assert words in refused(f"{SMALL} --init init.json")
