"""Any algorithm can begin with a warm-up by Online EM, which has settings of its own."""

import pytest

import emtool
from tests.helpers.samples import blobs

pytestmark = pytest.mark.filterwarnings("ignore::UserWarning")
Y = blobs(n=2000, gap=1.5)


def test_a_warm_up_in_brackets_reaches_any_algorithm_and_a_flag_does_not():
    options = {"components": 3, "max_iterations": 14, "log_every": 1, "step_size": 0.01}
    warmup = "[warmup_epochs=1,warmup_batch_size=200,warmup_step_size=0.2]"
    rows = emtool.run([f"em{warmup}", f"spider-em{warmup}", "em"], Y, warmup_epochs=2, **options)
    warmed, spider, plain = (own for _, own in rows.groupby("algo", sort=False))
    assert sorted(x.ce_count.iloc[10] for x in (warmed, spider, plain)) == [4000, 4000, 22_000]
    assert rows[rows.algo.str.contains("warm") & (rows.iteration == 10)].h_sq.nunique() == 1


def test_the_warm_up_is_shown_blamed_and_has_its_own_step_size(cli, points):
    line = "run --dataset points.npy --components 3 --epochs 4 --batch-size 2 --warmup-epochs 1"
    failed = cli(f"{line} --warmup-step-size 0.9", status=1)
    assert "warm-up before spider-em" in failed.err and "--warmup-step-size" in failed.err
    failed = cli(f"{line} --warmup-step-size 0.001 --step-size 0.9", status=1)
    assert "warm-up before" not in failed.err and "Online EM with γ = 0.001" in failed.out
