"""With no options `fit` finds K, however high, or says that it is unsure."""

import re
from pathlib import Path

import numpy as np
import pandas as pd
import pytest
from numpy.testing import assert_allclose
from scipy.special import softmax
from scipy.stats import norm
from sklearn.metrics import adjusted_rand_score

import emtool
from emtool.fitting.choosing.ladder import numbers_to_try
from emtool.fitting.choosing.separation import groups_of
from emtool.fitting.reporting.doubts import adjusted_rand_index
from tests.helpers.samples import blobs

pytestmark = pytest.mark.filterwarnings("ignore::UserWarning")


@pytest.fixture
def rng():
    return np.random.default_rng(19)


def told(model, words):
    return any(words in warning for warning in model.warnings)


def grid(rng, across, down, n):
    centres = 5.0 * np.indices((across, down)).reshape(2, -1).T
    centres += rng.uniform(-0.5, 0.5, centres.shape)
    return centres[rng.integers(len(centres), size=n)] + rng.normal(size=(n, 2))


@pytest.mark.slow
@pytest.mark.parametrize(("across", "down"), [(6, 5), (7, 7)])
def test_a_grid_gets_a_component_for_each_cluster(rng, across, down):
    model = emtool.fit(grid(rng, across, down, 6000))
    assert model.components == across * down and not model.warnings
    assert len(model.candidates) < 20


@pytest.mark.slow
def test_a_large_overlapping_mixture_of_twelve(rng):
    centres = rng.normal(size=(12, 12))
    y = 1.4 * centres[rng.integers(12, size=60_000)] + rng.normal(size=(60_000, 12))
    assert emtool.fit(y).components == 12


@pytest.mark.parametrize("truth", [1, 2, 9, 11, 30, 64, 100])
def test_the_ladder_finds_the_bottom_of_any_bowl_in_few_steps(truth):
    criteria = {}
    for g in numbers_to_try(criteria, lambda: None, 100):
        assert g not in criteria
        criteria[g] = abs(g - truth)
    assert truth in criteria and sum(criteria) < 12 * (truth + 3)


@pytest.mark.parametrize(("apart", "groups"), [(1.5, 1), (2.2, 1), (3.4, 2), (60, 2)])
def test_two_gaussians_are_separate_once_their_density_has_a_valley(rng, apart, groups):
    y = rng.normal(size=20_000) + apart * rng.integers(2, size=20_000)
    each = softmax(norm.logpdf(y[:, None], [0, apart]), axis=1)
    assert len(set(groups_of(each, np.ones(len(y))))) == groups


def test_the_agreement_is_the_adjusted_rand_index(rng):
    for _ in range(20):
        first = rng.integers(rng.integers(1, 6), size=60)
        second = np.where(rng.random(60) < rng.random(), first, rng.integers(4, size=60))
        ours = adjusted_rand_index(first, second, np.full(60, 0.3))
        assert ours == pytest.approx(adjusted_rand_score(first, second), abs=1e-9)


def cloud(rng, law, p):
    """2,000 rows from one law that is not Gaussian, and whose density has no valley."""
    shape = (2000, p)
    if law == "lognormal":
        return rng.lognormal(0, 0.8, shape)
    if law == "uniform":
        return rng.uniform(size=shape)
    if law == "exponential":
        return rng.exponential(size=shape)
    return rng.normal(size=shape) / np.sqrt(rng.chisquare(3, (2000, 1)) / 3)


def reported_groups(model):
    """The number of separate groups. Unless a warning gives it, each component is one."""
    for warning in model.warnings:
        if found := re.search(r"components make (\d+) separate group", warning):
            return int(found[1])
    return model.components


TAIL_TAKEN_FOR_A_GROUP = pytest.mark.xfail(
    strict=True,
    raises=AssertionError,
    reason="14 rows of the far tail get a component. groups_of ignores the noise of a peak, so a "
    "dip from 2.1 rows to 0.7 counts as a valley, and fit reports two groups.",
)


@pytest.mark.slow
@pytest.mark.parametrize(
    ("law", "p"),
    [
        ("lognormal", 2),
        ("lognormal", 5),
        ("uniform", 2),
        ("uniform", 5),
        ("exponential", 2),
        ("exponential", 5),
        pytest.param("student", 2, marks=TAIL_TAKEN_FOR_A_GROUP),
        ("student", 5),
    ],
)
def test_one_cloud_is_one_component_or_one_group(rng, law, p):
    assert reported_groups(emtool.fit(cloud(rng, law, p))) == 1


@pytest.mark.slow
@pytest.mark.parametrize("p", [2, 5])
@pytest.mark.parametrize("law", ["lognormal", "uniform", "student"])
def test_a_cloud_in_pieces_is_warned_of_and_logarithms_are_advised_if_it_is_skewed(rng, law, p):
    model = emtool.fit(cloud(rng, law, p))
    assert model.components == 1 or told(model, "are not separate")
    assert told(model, "--log auto") == (law == "lognormal")


@pytest.mark.slow
@pytest.mark.parametrize("gaps", [0, 0.35])
@pytest.mark.parametrize(("n", "p"), [(200, 10), (200, 20)])
def test_a_long_cloud_is_not_a_chain_of_round_ones(rng, n, p, gaps):
    y = rng.normal(size=(n, p)) + 1.2 * rng.normal(size=(n, 1))
    y[rng.random(y.shape) < gaps] = np.nan
    assert emtool.fit(y, keep_missing=True).components == 1


@pytest.mark.slow
@pytest.mark.parametrize(("p", "members", "width"), [(2, 100, 0.1), (3, 60, 0.12), (5, 40, 0.3)])
@pytest.mark.parametrize("components", [None, 2])
def test_a_tight_cluster_inside_a_broad_one(rng, p, members, width, components):
    y = np.r_[4 * rng.normal(size=(2500, p)), 1 + width * rng.normal(size=(members, p))]
    labels = emtool.fit(y, components).predict(y)
    assert adjusted_rand_score(np.arange(len(y)) < 2500, labels) > 0.9


@pytest.mark.slow
def test_outliers_do_not_hide_the_clusters(rng):
    y = grid(rng, 4, 4, 2500)
    y[:2] = [[9999, 0], [0, -500]]
    sizes = np.sort(emtool.fit(y).weights) * len(y)
    assert len(sizes) == 18 and sizes[2] > 100


@pytest.mark.slow
def test_float32_rows_in_a_subspace_of_many_columns(rng):
    truth = rng.integers(14, size=1400)
    y = (2 * rng.normal(size=(14, 16))[truth] + rng.normal(size=(1400, 16))) @ rng.normal(
        size=(16, 128)
    )
    y = (y / np.linalg.norm(y, axis=1, keepdims=True)).astype(np.float32)
    assert adjusted_rand_score(truth, emtool.fit(y).predict(y)) > 0.95


def test_blend_is_the_default_under_its_old_name():
    y = blobs()
    assert emtool.fit(y, criterion="blend").candidates.equals(emtool.fit(y).candidates)


def test_a_higher_range_is_advised_only_where_it_finds_more(rng):
    assert not told(emtool.fit(rng.lognormal(size=(3000, 2)), "1..3"), "top of the range")
    y = blobs(n=1500, g=5, gap=8)
    advice = emtool.fit(y, "1..3").warnings[0]
    assert emtool.fit(y, advice.split("--components ")[1]).components == 5


def test_a_tie_is_called_a_tie_and_its_advice_gives_the_runner_up(cli, rng):
    np.save("y.npy", np.linspace(0, 1, 100))
    done = cli("fit y.npy")
    assert "which is a tie" in done.out and "K is unsure" in done.err
    second = int(done.out.split("Runner-up: K = ")[1].split(",")[0])
    cli("fit y.npy " + done.err.split("see it with ")[1].splitlines()[0])
    assert emtool.load_model("model.json").components == second


@pytest.mark.slow
def test_the_terminal_and_the_page_say_how_sure_the_fit_is(cli, rng):
    frame = pd.DataFrame(blobs(n=900, gap=9), columns=list("abc"))
    frame.assign(**{"<b>name": "x"}).to_csv("y.csv", index=False)
    done = cli("fit y.csv --report page.html")
    page = Path("page.html").read_text()
    for words in ("Runner-up: K = ", "Stability: ", "All components are separate"):
        assert words in done.out and words in page
    assert float(done.out.split("the grouping agrees ")[1][:4]) > 0.95
    assert "a tie" not in page and "Columns left out: &lt;b&gt;name (text)" in page


def test_a_flat_cloud_has_no_stable_grouping(rng):
    angles, radii = rng.uniform(0, 2 * np.pi, 600), np.sqrt(rng.random(600))
    disc = radii[:, None] * np.c_[np.cos(angles), np.sin(angles)]
    assert told(emtool.fit(disc, "3..4", model="spherical"), "not stable")


def test_a_measurement_with_many_zeros_is_not_called_a_code(rng):
    rain = rng.gamma(8, size=800) * (np.arange(800) % 2)
    model = emtool.fit(pd.DataFrame({"rain": rain, "wind": rng.normal(size=800)}))
    assert told(model, "'rain' has one value") and not told(model, "code")
    assert_allclose(model.weights[0], 0.5, atol=0.01)
