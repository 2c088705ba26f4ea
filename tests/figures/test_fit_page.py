"""The page that `fit --report` writes."""

from pathlib import Path

import numpy as np
import pytest

from emtool.figures import mixture
from emtool.fitting.job import fitted
from tests.helpers.samples import blobs

pytestmark = pytest.mark.filterwarnings("ignore::UserWarning")


def test_the_axes_of_the_page_leave_outliers_out():
    y = blobs(n=600, p=2, gap=6)
    y[0, 0] = 1e6
    with fitted(y, {}, lambda candidate: None) as outcome:
        (axes,) = mixture.scatter(outcome).axes
    assert max(*axes.get_xlim(), *axes.get_ylim()) < 2 * np.ptp(y[1:])
    assert "1 far row" in axes.get_title("right")


def test_the_page_is_self_contained_and_text_stays_text(cli, shops):
    cli("fit shops.csv --exclude note --components 1..2 --report page.html")
    page = Path("page.html").read_text()
    assert "<i>" not in page and "&lt;i&gt;$spend$" in page and "top of the range" in page
    assert page.count('src="data:image') == page.count("src=") >= 3 and "<script" not in page


def test_a_histogram_numbers_its_components_if_they_are_too_many_for_colours():
    rng = np.random.default_rng(0)
    y = rng.normal(size=(600, 1)) + 20 * (np.arange(600) % 12)[:, None]
    with fitted(y, {"components": range(12, 13)}, lambda candidate: None) as outcome:
        figure = mixture.scatter(outcome)
    figure.savefig("histogram.png")
    assert [text.get_text() for text in figure.axes[0].texts] == [str(k) for k in range(12)]
