"""One fit across a real scheduler and two workers, and on Dask's collections."""

import json
import os
import signal
from contextlib import suppress
from pathlib import Path

import dask
import dask.array as da
import dask.dataframe as dd
import numpy as np
import pandas as pd
import pytest
from distributed import Client
from numpy.testing import assert_allclose, assert_array_equal

import emtool
from emtool.datasets import rows as rows_module
from emtool.fitting.prediction import on_dask as predict
from emtool.remote import graph
from emtool.remote.rows import DaskRows
from tests.helpers.loopback import dask_cluster
from tests.helpers.samples import blob_labels, blobs

pytestmark = pytest.mark.filterwarnings("ignore::UserWarning")
N = 30_000


@pytest.fixture(scope="module")
def cluster(tmp_path_factory):
    with dask_cluster(tmp_path_factory.mktemp("cluster")) as started:
        yield started


@pytest.fixture
def address(cluster):
    return cluster[0]


@pytest.fixture(autouse=True)
def small_sample(monkeypatch):
    """So that these tables are far larger than what comes to the client."""
    monkeypatch.setattr(rows_module, "_NEARBY_CELLS", 1000)


def table():
    """Sorted by cluster, with a column of each kind."""
    rng, order = np.random.default_rng(0), np.argsort(blob_labels(n=N, seed=2), kind="stable")
    y, truth = blobs(n=N, gap=2.5, seed=2)[order], blob_labels(n=N, seed=2)[order]
    frame = pd.DataFrame(y, columns=list("abc"))
    frame["kind"] = np.array(["x", "y", "z", "w"])[truth + rng.integers(2, size=N)]
    frame["visits"], frame["w"] = rng.poisson(1 + 3 * truth), rng.lognormal(0, 0.5, N)
    frame["times"], frame["size"] = rng.integers(3, size=N), np.exp(y[:, 0] / 2)
    return frame.assign(gappy=frame.c.mask(rng.random(N) < 0.2))


def write_parts(frame, folder="parts"):
    """One is empty, and one has a single row."""
    Path(folder).mkdir()
    ends = [0, 0, 1, 9000, 9100, 21_000, len(frame)]
    for k in range(len(ends) - 1):
        frame[ends[k] : ends[k + 1]].to_parquet(f"{folder}/p{2 * k + 4}.parquet", index=False)
    return folder


OPTIONS = {
    "full": {"columns": "a,b,c", "components": 3},
    "chosen": {"columns": "a,b,c", "report": "page.html"},
    "tied by em": {"columns": "a,b,c", "components": "2..3", "model": "tied", "algo": "em"},
    "mixed": {"columns": "a,b", "categorical": "kind", "counts": "visits", "components": 3},
    "gaps": {"columns": "a,b,gappy", "keep_missing": True, "components": 3},
    "dropped": {"columns": "a,b,gappy", "drop_missing": True, "components": 3},
    "survey weights": {"columns": "a,b,c", "weights": "w", "components": 3},
    "whole weights": {"columns": "a,b,c", "weights": "times", "components": 3},
    "transformed": {"columns": "size,b,c", "log": "auto", "standardize": True, "pca": 2},
    "experts": {"columns": "a,b", "model": "experts", "target": "c", "components": 3},
}


@pytest.mark.slow
@pytest.mark.parametrize("case", OPTIONS)
def test_a_cluster_gives_the_local_fit(address, case):
    folder, options = write_parts(table()), OPTIONS[case] | {"tol": 1e-8}
    ours, local = emtool.fit(folder, scheduler=address, **options), emtool.fit(folder, **options)
    assert ours.converged and ours.levels == local.levels
    assert ours.log_likelihood == pytest.approx(local.log_likelihood, abs=1e-5)
    assert ours.bic == pytest.approx(local.bic, rel=1e-5)
    assert_allclose(ours.means, local.means, atol=5e-3)


@pytest.mark.slow
def test_few_exact_passes_and_a_rare_cluster_that_the_sample_missed(cli, address):
    frame = table()[list("abc")]
    frame.iloc[20_000:20_004] += 300
    printed = cli(f"fit {write_parts(frame)} --scheduler {address}").out
    assert int(next(x for x in printed.splitlines() if x.endswith("best")).split()[-3]) <= 4
    assert emtool.load_model("model.json").weights[-1] * N == pytest.approx(4)


@pytest.mark.slow
def test_no_digit_depends_on_the_workers_or_on_what_they_can_hold(address, monkeypatch):
    frame, options = table()[list("abc")], {"components": 3}
    ours = emtool.fit(write_parts(frame), scheduler=address, **options)
    monkeypatch.setattr(graph, "_KEPT_SHARE", 0)
    unkept = emtool.fit("parts", scheduler=address, **options)
    parts = [pd.read_parquet(f"parts/p{k}.parquet") for k in range(6, 16, 2)]
    in_threads = emtool.fit(dd.from_map(lambda k: parts[k], range(5)), **options)
    assert_array_equal(unkept.covariances, ours.covariances)
    assert_array_equal(in_threads.covariances, ours.covariances)


@pytest.mark.slow
def test_predict_writes_a_part_for_each_in_order(cli, refused, address):
    frame = table()
    options = "--columns a,b,gappy --categorical kind --keep-missing --components 3"
    cli(f"fit {write_parts(frame)} {options}")
    asked = "predict model.json parts --impute --probabilities --keep kind,times"
    cli(f"{asked} --out local.parquet")
    for _ in range(2):  # it replaces its own folder
        assert f"{N:,} rows" in cli(f"{asked} --scheduler {address} --out labels").out
    written = sorted(Path("labels").glob("*.parquet"))
    assert [len(pd.read_parquet(x)) for x in written] == [0, 1, 8999, 100, 11_900, 9000]
    pd.testing.assert_frame_equal(pd.read_parquet("labels"), pd.read_parquet("local.parquet"))
    Path("labels/notes.txt").touch()
    assert "holds other files" in refused(f"{asked} --scheduler {address} --out labels")
    assert "an input" in refused(f"{asked} --scheduler {address} --out parts/labels")


@pytest.mark.slow
def test_a_failed_prediction_leaves_no_folder(cli, refused, address):
    frame = table()
    emtool.fit(frame, 2, columns="a,b", out="model.json")
    frame.loc[N - 1, "a"] = np.inf
    error = refused(f"predict model.json {write_parts(frame)} --scheduler {address}")
    assert "p14.parquet, row 8999" in error
    assert sorted(x.name for x in Path().iterdir() if x.is_dir()) == ["parts"]


def test_a_worker_that_writes_during_the_clean_up_leaves_no_folder(monkeypatch):
    def after_a_late_write(*arguments, rmdir=os.rmdir, **options):
        with suppress(FileNotFoundError):
            (draft / "part-00001.parquet").touch()
        rmdir(*arguments, **options)

    monkeypatch.setattr(os, "rmdir", after_a_late_write)
    with pytest.raises(KeyboardInterrupt), predict._whole_folder(Path("labels")) as draft:
        raise KeyboardInterrupt
    assert not [*Path().iterdir()]


@pytest.mark.slow
def test_dask_collections_stay_lazy_and_give_the_local_answers(address):
    frame = table()[["a", "b", "kind"]]
    local = emtool.fit(frame, 3, categorical="auto", tol=1e-8)
    with Client(address):
        parts = dd.from_pandas(frame, npartitions=20)
        ours = emtool.fit(parts, 3, categorical="auto", tol=1e-8)
        assert_allclose(ours.means, local.means, atol=2e-3)
        assert_array_equal(local.predict(parts).compute(), local.predict(frame))
        none = local.annotate(parts[parts.a > 1e9], keep="kind").compute()
        assert none.empty and list(none) == ["kind", "label"]
        y = blobs(n=N, gap=2.5, seed=2)
        model = emtool.fit(da.from_array(y, chunks=((0, 7, N - 7), (2, 1))), 3, tol=1e-8)
        assert model.log_likelihood == pytest.approx(emtool.fit(y, 3).log_likelihood, abs=1e-4)
        lazy = model.predict_proba(da.from_array(y, chunks=7000))
        assert_array_equal(model.predict(da.from_array(y, 7000)).compute(), model.predict(y))
        assert_array_equal(model.annotate(da.from_array(y, 7000)).label.compute(), model.predict(y))
        assert lazy.chunks[0] == (7000,) * 4 + (2000,)
        assert_allclose(lazy.compute(), model.predict_proba(y), atol=1e-12)


def test_a_column_of_lists_with_an_empty_partition():
    y = blobs()
    frame = pd.DataFrame({"v": list(y)})
    with dask.config.set({"dataframe.convert-string": False}):
        parts = dd.from_map(lambda rows: frame[rows], [slice(0), slice(90), slice(90, None)])
        model = emtool.fit(parts, 3, tol=1e-8)  # older Dasks read the setting only now
        labels = model.predict(parts).compute()
    assert_allclose(model.means, emtool.fit(y, 3, tol=1e-8).means, atol=1e-3)
    assert_array_equal(labels, model.predict(frame))


@pytest.mark.slow
@pytest.mark.parametrize(
    ("line", "words"),
    [("y.csv", "needs Parquet"), ("parts --algo fiem", "use auto or em"), ("gone", "cannot read")],
)
def test_what_cannot_work_there_is_refused(refused, address, line, words):
    write_parts(table())
    table()[:50].to_csv("y.csv")
    assert words in refused(f"fit {line} --scheduler {address}")


@pytest.mark.slow
def test_a_path_that_workers_cannot_see(refused, address):
    """This link leads each process to its own working folder."""
    error = refused(f"fit /proc/self/cwd/{write_parts(table())} --scheduler {address}")
    assert "a worker cannot see" in error


@pytest.mark.slow
def test_another_version_on_a_worker(refused, address):
    def pretend(version):
        emtool.__version__ = version

    with Client(address, set_as_default=False) as client:
        client.run(pretend, "0.0.1")
        try:
            assert "has emtool 0.0.1" in refused(
                f"fit {write_parts(table())} --scheduler {address}"
            )
        finally:
            client.run(pretend, emtool.__version__)


def during_a_pass(monkeypatch, mishap):
    """It happens in the first sum, on the worker that has begun the large part."""
    plain, mark = DaskRows.sum, Path("happened").absolute()

    def sum_(rows, work):
        def troubled(part):
            if part.n == 11_900 and not mark.exists():
                mark.touch()
                mishap()
            return work(part)

        return plain(rows, troubled)

    monkeypatch.setattr(DaskRows, "sum", sum_)
    return mark


@pytest.mark.slow
def test_a_killed_worker_changes_nothing_and_a_lost_scheduler_is_one_line(
    cli, cluster, monkeypatch
):
    """It comes last, as it ends the cluster."""
    address, scheduler = cluster[0], cluster[1][0].pid
    command = f"fit {write_parts(table())} --columns a,b,c --components 3 --scheduler {address}"
    cli(f"{command} --out calm.json")
    with monkeypatch.context() as patch:
        mark = during_a_pass(patch, lambda: os.kill(os.getpid(), signal.SIGKILL))
        cli(f"{command} --out shaken.json")
    assert mark.exists() and sum(worker.poll() is not None for worker in cluster[1]) == 1
    assert json.loads(Path("shaken.json").read_text()) == json.loads(Path("calm.json").read_text())
    mark.unlink()
    during_a_pass(monkeypatch, lambda: os.kill(scheduler, signal.SIGKILL))
    last = cli(command, status=1).err.splitlines()[-1]
    assert last.startswith(f"error: the cluster at {address} failed")
    assert not Path("model.json").exists()
