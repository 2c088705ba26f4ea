"""How mini-batches are drawn: at random, without replacement, or in a sweep."""

import numpy as np
import pytest
from numpy.testing import assert_allclose

import emtool
from emtool.algorithms.batches import RandomBatches, SweptBatches
from emtool.kernels.shuffle import Shuffle
from tests.helpers.samples import blobs

pytestmark = pytest.mark.filterwarnings("ignore::UserWarning")
Y = blobs(n=2000, gap=1.5)


@pytest.mark.parametrize("algo", ["online-em", "iem", "sem-vr", "spider-em", "fiem"])
def test_one_seed_gives_all_algorithms_the_same_batches(algo):
    first, second = RandomBatches(7, 300, 20, True).peek(30, paired=True)
    assert (first != second).any()
    batches = np.stack([first, second], axis=1).reshape(60, 20) if algo == "fiem" else first
    options = {"components": 3, "batch_size": 20, "max_iterations": 25, "inner_steps": 6}
    seeded = emtool.run(algo, blobs(), seed=7, **options)
    assert seeded.h_sq.equals(emtool.run(algo, blobs(), batches=batches, **options).h_sq)


def test_sampling_without_replacement():
    batches, _ = RandomBatches(0, 12, 10, replacement=False).peek(200, paired=False)
    assert {len(set(batch)) for batch in batches} == {10}
    # With b = n and γ = 1, Online EM is then batch EM.
    options = {
        "components": 3,
        "epochs": 5,
        "batch_size": 300,
        "step_size": 1,
        "replacement": False,
    }
    rows = emtool.run("em,online-em", blobs(), **options)
    assert_allclose(rows.neg_w[rows.algo == "em"], rows.neg_w[rows.algo == "online-em"], rtol=1e-12)


@pytest.mark.parametrize(("n", "size"), [(1, 1), (2, 3), (103, 10), (1000, 1), (5003, 700)])
def test_a_sweep_meets_each_row_once_an_epoch(n, size):
    stream, blocks = SweptBatches(n, size, Shuffle(n, np.random.default_rng(0))), []
    while sum(block[0].size for block in blocks) < 80_000:  # beyond one block of draws
        blocks.append(stream.peek(1000, paired=True))
        stream.consume(len(blocks[-1][0]), paired=True)
    first, second = (np.concatenate(each).ravel().tolist() for each in zip(*blocks, strict=True))
    for rows in (first, second):
        assert sorted(rows[:n]) == list(range(n)) and rows[n:] == rows[:-n]
    assert n < 3 or list(range(n)) != first[:n] != second[:n]


def test_a_shuffled_batch_varies_as_a_random_one_does_though_the_rows_are_sorted():
    n, size = 90_001, 300
    rows = Shuffle(n, np.random.default_rng(0)).rows_at(np.arange(size**2)).reshape(size, size)
    for feature in (rows / n, rows % 301 / 301):
        assert feature.mean(axis=1).var() * size == pytest.approx(feature.var(), rel=0.25)


@pytest.mark.parametrize("algo", ["online-em", "iem", "fiem[warmup_epochs=1,warmup_batch_size=7]"])
@pytest.mark.parametrize("gaps", [False, True])
def test_a_shuffled_copy_changes_no_number(monkeypatch, algo, gaps):
    y = np.where(gaps & (np.random.default_rng(0).random(Y.shape) < 0.1), np.nan, Y)
    options = {"model": "full", "components": 3, "batch_size": 300, "epochs": 5, "sweep": True}
    copied = emtool.run(algo, y, keep_missing=gaps, **options)
    monkeypatch.setattr("emtool.models.mixture.model._COPY_SHARE", 0)
    in_place = emtool.run(algo, y, keep_missing=gaps, **options)
    assert_allclose(copied[["h_sq", "neg_w"]], in_place[["h_sq", "neg_w"]], rtol=1e-8)
