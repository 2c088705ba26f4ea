"""Lists and ranges of numbers in options."""

import pytest

from emtool.options import values


def test_ranges_step_by_half_decades():
    assert values.series(whole=True)("1e3..1e5") == (1000, 3162, 10_000, 31_623, 100_000)
    assert values.series(whole=True)("5e4, 1e3..5e3") == (1000, 3162, 5000, 50_000)
    assert values.series(whole=False)("1e-4..1e-3") == pytest.approx((1e-4, 10**-3.5, 1e-3))


@pytest.mark.parametrize(
    "text", ["1e6..1e3", "1e3..", "a..b", "0", "1e3...1e4", "10.5", "1,,2", "inf", "1"]
)
def test_malformed_range(refused, text):
    assert "--n must be" in refused("complexity --n", text)
