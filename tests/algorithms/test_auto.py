"""The algorithm `auto` climbs faster than EM, and is charged for its guard."""

import numpy as np
import pytest

import emtool
from emtool.arrival.shortfall import Shortfall
from tests.helpers.samples import blobs


@pytest.mark.slow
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

    # The estimate of the gain that remains comes after the run, and is not charged to it.
    monkeypatch.setattr("emtool.running.monitor.shortfall_of", lambda *_: Shortfall())
    made, full_pass = [], MixtureModel.full_pass
    monkeypatch.setattr(MixtureModel, "full_pass", lambda *a: made.append(1) or full_pass(*a))
    rows = emtool.run("auto", blobs(gap=1), model="full", components=4, passes=60)
    assert (np.diff(rows.neg_w) == 0).any()  # a step was taken back
    assert rows.ce_count.iloc[-1] == 300 * (len(made) - 1)  # one pass gave Ŝ_init
