"""What each ratio depends on: every cell is what that comparison gives when it is run apart."""

import numpy as np
import pandas as pd
import pytest

import emtool
from emtool.datasets.builtin import clusters
from emtool.studies.dependence import CHOICES, Variation, conclusion
from emtool.studies.estimates import Estimate
from emtool.studies.pairs import Pairing, paired

pytestmark = pytest.mark.filterwarnings("ignore::UserWarning")


def compared(algos, out, **options):
    y = clusters(10_000, 3, 3, gap=5)
    emtool.compare(algos, y, components=3, model="full", starts=4, out=out, **options)
    return {
        name: pd.read_csv(f"{out}/compare/{name}.csv") for name in ("pairs", "dependence", "runs")
    }


def cell(files, algo, **choice):
    rows = files["dependence"].set_index(["algo", *Variation._fields]).sort_index()
    return rows.loc[(algo, *Variation(**choice))].ratio


def ratio(files, algo, column="ratio"):
    return files["pairs"].set_index("algo")[column][algo]


@pytest.mark.slow
def test_as_published_and_in_seconds():
    helped = compared("em,squarem", "helped")
    alone = compared("em,squarem", "alone", as_published=True)
    assert cell(helped, "em") == ratio(helped, "em") != ratio(alone, "em")
    assert cell(helped, "em", as_published=True) == ratio(alone, "em")
    assert alone["dependence"].as_published.all()
    assert (helped["runs"].status == "reached").all()
    seconds = helped["runs"].pivot(index="start", columns="algo", values="seconds")
    expected = np.exp(np.log(seconds.em / seconds.squarem).mean())
    assert ratio(helped, "em", "seconds_ratio") == pytest.approx(expected)
    assert cell(helped, "em", in_seconds=True) == pytest.approx(expected)


@pytest.mark.slow
def test_the_looser_epsilon():
    tight = compared("em,auto", "tight", epsilon=1e-8, as_published=True)
    loose = compared("em,auto", "loose", epsilon=1e-6, as_published=True)
    looser = cell(tight, "em", as_published=True, looser=True)
    assert looser == pytest.approx(ratio(loose, "em")) and looser != ratio(tight, "em")


@pytest.mark.parametrize(
    ("differs", "said"),
    [
        (lambda choice: False, "fewer throughout"),
        (lambda choice: choice.in_seconds, "depends on the unit"),
        (lambda choice: choice.as_published or choice.looser, "depends on the help and ε"),
        (all, "depends on several choices together"),
    ],
)
def test_a_lead_must_hold_throughout(differs, said):
    lead = Pairing(9, 1, Estimate(0.5, 0.4, 0.6), "fewer")
    tie = Pairing(5, 5, Estimate(1.0, 0.9, 1.1), "tie")
    assert conclusion({choice: tie if differs(choice) else lead for choice in CHOICES}) == said


def test_an_interval_that_rules_nothing_out_is_not_called_a_tie():
    vague = paired(np.array([[1.1], [9.0]]).repeat(10, axis=1), np.ones((2, 10)))
    assert conclusion({Variation(): vague}) == "too few runs or problems to tell"
