"""Plug-in models with a batch's mean, a generator, an exact map and parameters of their own."""

from pathlib import Path

import numpy as np
import pytest
from numpy.testing import assert_allclose

import emtool

Y = np.random.default_rng(0).normal(size=(200, 1))


class Base:
    """z ~ N(μ, 1) and y ~ N(z, 1), so h(s) = (ȳ − s) / 2."""

    def __init__(self, data, components):
        self.y = data

    def initial(self, rng):
        return {"mu": 3 + rng.normal(size=1)}

    def T(self, s):
        return {"mu": s}

    def objective(self, theta):
        return ((self.y - theta["mu"]) ** 2).mean() / 4


class ByRow(Base):
    def s_bar(self, theta, rows):
        return (theta["mu"] + rows) / 2


class ByMean(Base):
    def s_mean(self, theta, rows):
        return (theta["mu"] + rows.mean()) / 2


class Drawn(Base):
    def s_bar(self, theta, rows, rng):
        return rng.normal((theta["mu"] + rows) / 2, 0.5**0.5)


class Scored(Drawn):
    s_exact = ByMean.s_mean


class Unseeded(Base):
    def s_bar(self, theta, rows):
        return Drawn.s_bar(self, theta, rows, np.random.default_rng())


def test_a_mean_serves_as_the_rows_do():
    by_row, by_mean = (
        emtool.run("all", Y, model=x, components=1, epochs=3) for x in (ByRow, ByMean)
    )
    columns = ["algo", "iteration"]
    assert_allclose(by_mean.sort_values(columns).h_sq, by_row.sort_values(columns).h_sq, rtol=1e-9)


def test_draws_are_seeded_and_counted_and_the_measures_are_exact():
    options = {"model": Scored, "components": 1, "epochs": 30, "draws": 4}
    rows, again = (emtool.run("em", Y, **options) for _ in range(2))
    assert rows.h_sq.equals(again.h_sq) and (np.diff(rows.ce_count) == 4 * 200).all()
    assert_allclose(rows.h_sq, -rows.neg_w - Y.var() / 4, atol=1e-14)
    # What is left is the noise of 800 draws: a variance of ½ / 800 / (1 − ¼) in s.
    assert 0.3 < rows.h_sq[15:].mean() / (0.5 / 800 / 0.75 / 4) < 3


def test_a_difference_shares_its_draws():
    """With the same noise in both, SPIDER-EM's inner loop is noise-free, whatever the batch."""
    options = {"model": Scored, "components": 1, "max_iterations": 9, "log_every": 1}
    one, many = (
        emtool.run("spider-em", Y, batch_size=b, inner_steps=50, **options) for b in (1, 9)
    )
    assert_allclose(one.h_sq, many.h_sq, rtol=1e-9)


@pytest.mark.slow
@pytest.mark.parametrize("model", [Drawn, Unseeded])
def test_compare_does_not_rank_by_noise(model):
    options = {"model": model, "components": 1, "starts": 2, "passes": 60}
    with pytest.raises(emtool.InputError, match=r"random.*s_exact.*--score likelihood"):
        emtool.compare("em", Y, **options)
    assert emtool.compare("saem", Y, score="likelihood", epsilon=0.01, **options).reached[0] == 1


def test_parameters_in_brackets(refused):
    source = Path(__file__).read_text() + (
        "\n\nclass Shifted(ByMean):\n    def __init__(self, data, components, by=0):\n"
        "        self.y = data + by\n"
    )
    Path("m.py").write_text(source)
    np.save("y.npy", Y)
    for name in ("Shifted", "Shifted[by=2.5]"):
        emtool.run("em", Y, model=f"m.py:{name}", components=1, out="results")
    results = emtool.load("results")
    last = results.metrics.groupby("run_id").neg_w.last()[results.runs.run_id].to_numpy()
    found = dict(zip(results.runs.model, last, strict=True))
    assert found["Shifted"] - found["Shifted[by=2.5]"] == pytest.approx(2.5**2 / 4)
    assert "'bye'" in refused("run --dataset y.npy --components 1 --model m.py:Shifted[bye=1]")
