"""emtool run: the store, repeats, resuming, configs and bad input."""

import json
import subprocess
import sys
from pathlib import Path

import numpy as np
import pandas as pd
import pytest
from samples import blobs

import emtool

SMALL = "run --dataset points.npy --components 3 --epochs 6"

pytestmark = pytest.mark.usefixtures("points")


def numbers(folder):
    rows = pd.read_parquet(f"{folder}/metrics").drop(columns=["seconds", "weights", "eigenvalues"])
    return rows.sort_values(["run_id", "iteration"]).reset_index(drop=True)


def stamps(folder):
    return {path: path.stat().st_mtime_ns for path in Path(folder).glob("*/[!.]*.*")}


def test_help_imports_nothing_heavy():
    code = (
        "import sys; from emtool.cli.main import invoke\n"
        "for line in ([], ['--help'], ['run', '--help'], ['fit', '--help']): invoke(line)\n"
        "assert not {'numba', 'pandas', 'matplotlib', 'numpy'} & set(sys.modules)"
    )
    assert "Usage: emtool run" in subprocess.check_output([sys.executable, "-c", code], text=True)


def test_folder_holds_rows_and_a_record(cli):
    assert "spider-em" in cli(f"{SMALL} --batch-size 30 --seed 4 --repeats 2").out
    rows = pd.read_parquet("results/metrics")
    assert rows.groupby("seed").epoch.apply(list).to_dict() == {4: [*range(7)], 5: [*range(7)]}
    record = json.loads(Path(f"results/runs/{rows.run_id[0]}.json").read_text())
    assert (record["format_version"], record["status"]) == (1, "finished")
    assert record["settings"]["inner_steps"] == 11 and len(record["data_sha256"]) == 64
    assert record["parameters"]["weights"] == list(rows.weights[6])
    assert record["versions"]["numpy"] == np.__version__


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


def test_seconds_leave_monitoring_out(monkeypatch):
    """On a clock that only full passes advance, seconds count the algorithm's own passes."""
    from emtool.models.mixture.model import MixtureModel

    clock, full_pass = [0.0], MixtureModel.full_pass

    def slow_pass(*arguments):
        clock[0] += 1000
        return full_pass(*arguments)

    monkeypatch.setattr(MixtureModel, "full_pass", slow_pass)
    monkeypatch.setattr("emtool.algorithms.path.work_clock", lambda: clock[0])
    for log_every in (1, 1000):
        rows = emtool.run(
            "spider-em",
            blobs(),
            components=3,
            inner_steps=5,
            max_iterations=10,
            log_every=log_every,
        )
        assert rows.seconds.iloc[-1] // 1000 == 3


def test_finished_runs_are_skipped_and_changes_are_new_work(cli, monkeypatch):
    cli(SMALL)
    first = stamps("results")
    assert "Skipped 1 run" in cli(f"{SMALL} --repeats 2").err
    cli(f"{SMALL} --step-size 0.02")
    np.save("points.npy", blobs(seed=1))
    cli(SMALL)
    monkeypatch.setattr("emtool.studies.runs.__version__", "99")
    cli(SMALL)
    assert numbers("results").run_id.nunique() == 5
    assert first.items() <= stamps("results").items()
    before, old = numbers("results"), stamps("results")
    cli(f"{SMALL} --force")
    assert stamps("results") != old and numbers("results").equals(before)


def test_a_run_whose_rows_were_deleted_is_redone(cli):
    cli(SMALL)
    before = numbers("results")
    next(Path("results/metrics").iterdir()).unlink()
    cli(SMALL)
    assert numbers("results").equals(before)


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


@pytest.mark.parametrize("encoding", ["utf-8", "utf-8-sig", "utf-16"])
def test_flags_override_a_config(cli, encoding):
    text = "dataset: points.npy\r\ncomponents: 3\r\nalgo: [iem, fiem]\r\nepochs: 2\r\n"
    text += "step-size: 1e-3\r\n"
    Path("c.yaml").write_bytes((text + "per_algo: {iem: {batch_size: n/10}}").encode(encoding))
    cli("run --config c.yaml --epochs 3")
    runs = emtool.load("results").runs.set_index("algo")
    assert runs.loc["iem", ["epochs", "step_size", "batch_size"]].tolist() == [3, 1e-3, 30]
    assert runs.batch_size["fiem"] == 18


def test_replay_ends_with_its_batches_unless_more_was_asked(cli, refused):
    np.save("b.npy", np.arange(50).reshape(5, 10))
    line = "run --dataset points.npy --components 3 --algo online-em --batches b.npy"
    cli(line)
    assert numbers("results").iteration.max() == 5
    assert "ran out after 5" in refused(f"{line} --max-iterations 6 --out short")
    assert not stamps("short")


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


@pytest.mark.parametrize(
    ("text", "words"),
    [
        ("batchsize: 3", "did you mean 'batch_size'"),
        ("epochs: 1\nepochs: 2", "line 2"),
        ("epochs: [", "correct the YAML"),
        ("- a list", "option: value"),
        ("format_version: 2", "upgrade emtool"),
        ("seed: !!python/object/apply:os.getpid []", "correct the YAML"),
        ("step_size: open(n)", "step_size must be"),
        ("per_algo: {spidr: {step_size: 1}}", "spidr"),
    ],
)
def test_bad_config(refused, text, words):
    Path("c.yaml").write_text(text)
    assert words in refused(f"{SMALL} --config c.yaml")
