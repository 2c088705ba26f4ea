"""pLSA against literal NumPy, and its sparse files."""

import gzip
import tracemalloc
from itertools import islice
from pathlib import Path

import numpy as np
import pandas as pd
import pytest
import scipy.io
import scipy.sparse
from numpy.testing import assert_allclose

import emtool
from tests.helpers import reference
from tests.helpers.boxes import batches_with_repeats, box, replay
from tests.helpers.reference_structured import Topics

COUNTS = np.random.default_rng(0).poisson(0.8, (12, 15))
COUNTS[3], COUNTS[:, 5] = 0, 0  # an empty document, and an unused word


def start_for(counts, g):
    rng, (documents, words) = np.random.default_rng(1), counts.shape
    topics, proportions = (
        rng.dirichlet(np.full(words, 3), g),
        rng.dirichlet(np.full(g, 3), documents),
    )
    return {"topics": topics, "proportions": proportions}


@pytest.mark.parametrize(
    ("algo", "g", "most"),
    # iEM and FIEM keep one value for equal occurrences, so they follow their boxes if none repeats.
    [(algo, 3, 1 if "iem" in algo else 99) for algo in reference.BOXES] + [("spider-em", 9, 99)],
)
def test_every_algorithm_follows_its_box(algo, g, most):
    counts = (COUNTS * (1 + 6 * (g > 3))).clip(max=most)
    model = Topics(counts, start_for(counts, g))
    batches = batches_with_repeats(model.n, 25)
    rows = replay(algo, counts, model.start, batches, model="plsa")
    path = list(islice(box(algo, model, batches, rows), len(rows)))
    assert_allclose(rows.neg_w, [model.neg_w(s) for s in path], rtol=1e-10)
    assert_allclose(rows.h_sq, [model.h_sq(s) for s in path], rtol=1e-8)


@pytest.mark.slow
def test_iem_and_fiem_reach_a_fixed_point_with_repeated_words():
    rows = emtool.run("iem,fiem", COUNTS, model="plsa", components=2, epochs=900, step_size=0.1)
    assert (rows.groupby("algo").h_sq.last() < 1e-14).all()


def test_every_format_gives_the_same_run(cli):
    sparse = scipy.sparse.csc_array(COUNTS)
    scipy.io.mmwrite("c.mtx", sparse)
    Path("c.mtx.gz").write_bytes(gzip.compress(Path("c.mtx").read_bytes().replace(b"\n", b"\r\n")))
    scipy.sparse.save_npz("c.npz", sparse)
    pd.DataFrame(COUNTS).add_prefix("word").rename(index="text{}".format).to_csv("c.csv")
    options = {"model": "plsa", "components": 3, "epochs": 4}
    expected = emtool.run("spider-em", COUNTS, out="results", **options)
    for source in (sparse, "c.mtx", "c.mtx.gz", "c.npz", "c.csv"):
        assert emtool.run("spider-em", source, **options).neg_w.equals(expected.neg_w)
    parameters = emtool.load("results").runs.parameters[0]
    assert np.shape(parameters["topics"]) == (3, 15)
    assert_allclose(np.sum(parameters["topics"], axis=1), 1)
    assert_allclose(parameters["proportions"][3], 1 / 3)
    cli("plot results --figure cost --format png")


def test_memory_does_not_follow_the_occurrences_or_the_dense_shape():
    places = np.random.default_rng(0).integers(4000, size=(2, 10_000))
    counts = scipy.sparse.coo_array((np.full(10_000, 10_000), places))
    options = {"model": "plsa", "components": 2, "max_iterations": 3, "batch_size": 100}
    emtool.run("fiem", COUNTS, **options)
    tracemalloc.start()
    rows = emtool.run("fiem", counts, **options)
    peak = tracemalloc.get_traced_memory()[1]
    tracemalloc.stop()
    assert rows.ce_count[0] == 10**8 and peak < 30e6  # the dense matrix would take 128e6


@pytest.mark.parametrize(
    ("matrix", "options", "words"),
    [
        (-COUNTS, "", "is not a count"),
        (COUNTS / 2, "", "is not a count"),
        (0 * COUNTS, "", "0 occurrences"),
        (COUNTS, "--standardize", "not for --model plsa"),
        (COUNTS, "--columns 0-3", "read whole"),
        (COUNTS, "--draws 3", "Monte Carlo"),
    ],
    ids=lambda value: value if isinstance(value, str) else "",
)
def test_bad_counts_get_one_line(refused, matrix, options, words):
    scipy.sparse.save_npz("c.npz", scipy.sparse.csr_array(matrix))
    assert words in refused(f"run --model plsa --dataset c.npz --components 2 {options}")


def test_damaged_files_get_one_line(refused):
    scipy.io.mmwrite("c.mtx", scipy.sparse.csr_array(COUNTS))
    scipy.sparse.save_npz("c.npz", scipy.sparse.csr_array(COUNTS))
    np.savez("plain.npz", COUNTS)
    for name in ("c.mtx", "c.npz"):
        Path(name).write_bytes(Path(name).read_bytes()[:-200])
    for name in ("c.mtx", "c.npz", "plain.npz"):
        assert "sparse matrix" in refused(f"run --model plsa --components 2 --dataset {name}")


@pytest.mark.parametrize("layout", ["csr", "csc", "coo", "dia", "bsr"])
def test_a_sparse_file_is_known_under_any_name_and_is_for_plsa_alone(refused, layout):
    with Path("counts").open("wb") as stream:
        scipy.sparse.save_npz(stream, scipy.sparse.csr_array(COUNTS).asformat(layout))
    scipy.io.mmwrite("c.mtx", scipy.sparse.csr_array(COUNTS))
    options = {"model": "plsa", "components": 2, "epochs": 1}
    expected = emtool.run("em", COUNTS, **options)
    assert emtool.run("em", "counts", **options).neg_w.equals(expected.neg_w)
    for command in ("run --components 2 --dataset counts", "fit c.mtx"):
        assert "only --model plsa" in refused(command)
