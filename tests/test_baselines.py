"""SQUAREM, DAAREM and Geom-SPIDER-EM against plain transcriptions, and what auto promises."""

from itertools import islice

import numpy as np
import pytest
import reference
from numpy.testing import assert_allclose
from samples import blobs, start_for
from test_algorithms import assert_follows, batches_with_repeats, box, replay

import emtool


def likelihood(model, s):
    """The total log-likelihood, or None outside the domain of T."""
    try:
        return model.n * model.neg_w(s) if (s[: model.g] > 0).all() else None
    except (ValueError, np.linalg.LinAlgError):
        return None


def squarem(model, x, events, growth=50):
    cap = 1
    while True:
        yield x
        x1 = model.s_bar_T(x)
        x2 = model.s_bar_T(x1)
        r, v = x1 - x, (x2 - x1) - (x1 - x)
        alpha = -min(cap, max(1, np.sqrt(r @ r / (v @ v))))
        new = x - 2 * alpha * r + alpha**2 * v
        if alpha < -1.01 and likelihood(model, new) is not None:
            new = model.s_bar_T(new)
        value = likelihood(model, new)
        if value is None or value < likelihood(model, x) - 1:
            events.add("refused")
            cap = max(1, cap / growth) if -alpha == cap else cap
            new, alpha = x2, -1
        x, cap = new, growth * cap if -alpha == cap else cap


def daarem(model, x, events, m=4, kappa=3):
    xs, fs = [x, model.s_bar_T(x)], [model.s_bar_T(x) - x]
    yield x
    c, s, best = 1, 0, likelihood(model, xs[1])
    while True:
        x = xs[-1]
        yield x
        fs.append(model.s_bar_T(x) - x)
        X, F = (np.diff(history[-c - 1 :], axis=0).T for history in (xs, fs))

        def ridge(penalty, F=F, c=c):
            stacked = np.vstack([F, np.sqrt(penalty) * np.eye(c)])
            return np.linalg.lstsq(stacked, np.append(fs[-1], np.zeros(c)))[0]

        wanted, low, high = np.sum(ridge(0) ** 2) / (1 + 1.2 ** (kappa - s)), -80.0, 20.0
        for _ in range(60):
            middle = (low + high) / 2
            too_long = np.sum(ridge(np.exp(middle)) ** 2) > wanted
            low, high = (middle, high) if too_long else (low, middle)
        t = x + fs[-1] - (X + F) @ ridge(np.exp(low))
        value = likelihood(model, t)
        if value is not None and value >= likelihood(model, x) - 0.01:
            xs.append(t)
            s += 1
        else:
            events.add("refused")
            xs.append(x + fs[-1])
            c = 0 if value is None else c
        if c == m:
            s = max(s - m, -2 * kappa) if likelihood(model, xs[-1]) < best else s
            c, best = 0, likelihood(model, xs[-1])
        c += 1


@pytest.mark.parametrize(
    ("algo", "method"), [("squarem[growth=50]", squarem), ("daarem[m=4,kappa=3]", daarem)]
)
def test_accelerators_follow_their_sources(algo, method):
    events = set()
    for seed, family in enumerate(["tied", "full", "diag", "spherical"]):
        y = blobs(n=200, p=2, g=4, gap=1.0, seed=seed)
        start = start_for(y, family, 4)
        rows = emtool.run(algo, y, model=family, init=start, max_iterations=12, log_every=1)
        model = reference.Mixture(y, family, start)
        expected = list(islice(method(model, model.s_init(), events), 13))
        assert_allclose(rows.neg_w, [model.neg_w(s) for s in expected], rtol=1e-7)
        assert_allclose(rows.h_sq, [model.h_sq(s) for s in expected], rtol=1e-3, atol=1e-16)
        assert (rows.ce_count == 200 * (1 + rows.epoch)).all()
    assert events == {"refused"}


def geom_spider_em(model, s, draw, gamma, xis, **_):
    before, estimate = s, model.s_bar_T(s)
    for xi in xis:
        yield s
        for _k in range(xi):
            batch = draw()
            estimate = estimate + model.s_bar_T(s, batch) - model.s_bar_T(before, batch)
            before, s = s, s + gamma() * (estimate - s)
            yield s
        before, estimate = s, model.s_bar_T(s)
        s = s + gamma() * (estimate - s)


def test_geom_spider_em_follows_its_box_with_geometric_loops():
    y = blobs(n=130)
    start, batches = start_for(y, "full", 3), batches_with_repeats(130, 21)
    rows = replay("geom-spider-em", y, start, batches, model="full")
    model = reference.Mixture(y, "full", start)
    assert_follows(rows, model, box(geom_spider_em, model, batches, rows))
    options = {"n": 50, "inner_steps": 3, "max_iterations": 1500, "log_every": 1}
    rows = emtool.run("geom-spider-em", "synthetic", **options)
    shares = (rows.groupby("outer_loop").size()[:-1] - 1).value_counts(normalize=True)
    assert shares[[1, 2, 3]].tolist() == pytest.approx([1 / 2, 1 / 4, 1 / 8], abs=0.06)


@pytest.mark.parametrize("n", [1500, 40_000])
def test_auto_climbs_to_a_fixed_point_in_half_of_ems_passes(n):
    y = blobs(n=n, p=2, gap=1.3, seed=5)
    options = {"model": "full", "components": 3, "start": "rows", "passes": 400}
    rows = emtool.run("em,auto", y, **options)
    needed = rows[rows.h_sq <= 1e-8].groupby("algo").ce_count.min() / n
    assert needed["auto"] < needed.get("em", 400) / 2
    exact = rows[(rows.algo == "auto") & (rows.outer_loop > 0)]
    assert (np.diff(exact.neg_w) > -1e-11).all()


def test_autos_guard_is_counted(monkeypatch):
    from emtool.models.mixture.model import MixtureModel

    made, full_pass = [], MixtureModel.full_pass
    monkeypatch.setattr(MixtureModel, "full_pass", lambda *a: made.append(1) or full_pass(*a))
    rows = emtool.run("auto", blobs(gap=1), model="full", components=4, passes=60)
    assert (np.diff(rows.neg_w) == 0).any()  # a step was taken back
    assert rows.ce_count.iloc[-1] == 300 * (len(made) - 1)  # one pass gave Ŝ_init
