"""SQUAREM, DAAREM and Geom-SPIDER-EM against plain transcriptions."""

from itertools import islice

import pytest
from numpy.testing import assert_allclose

import emtool
from tests.helpers import reference
from tests.helpers.boxes import assert_follows, batches_with_repeats, box, replay
from tests.helpers.reference_baselines import daarem, geom_spider_em, squarem
from tests.helpers.samples import blobs, start_for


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


@pytest.mark.slow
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
