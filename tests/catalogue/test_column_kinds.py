"""Everything follows the table of kinds of column, so one entry adds a kind."""

import json
import subprocess
import sys
from pathlib import Path

import numpy as np
import pandas as pd
import pytest

import emtool
from emtool.catalogue.code import imported
from emtool.catalogue.column_kinds import COLUMN_KINDS, NUMERIC_KINDS
from emtool.datasets.dataset import Dataset, Layout
from emtool.models.mixture.family import Family
from emtool.models.mixture.term import FittableTerm
from emtool.models.poisson import Poisson

# A second kind of Poisson column, so that --counts gives the answers to expect.
WITH_TALLIES = """
import sys
from dataclasses import replace
from emtool.catalogue import column_kinds as table

entry = replace(table.NUMERIC_KINDS[0], option="tallies", file_key="tallies", term="__main__:Tally")
table.NUMERIC_KINDS += (entry,)
table.COLUMN_KINDS += (entry,)

from emtool.cli.main import invoke
from emtool.models.poisson import Poisson

class Tally(Poisson):
    name = "tally"
    key = "tally_rates"

print([invoke(line.split()) for line in sys.argv[1:]])
"""


@pytest.mark.parametrize("kind", COLUMN_KINDS, ids=lambda kind: kind.option)
def test_each_kind_names_a_complete_term(kind):
    term = imported(kind.term)
    assert issubclass(term, FittableTerm)
    assert not term.__abstractmethods__


@pytest.mark.parametrize("kind", NUMERIC_KINDS, ids=lambda kind: kind.option)
def test_a_missing_cell_is_valid_and_a_negative_one_is_not(kind):
    assert kind.is_invalid(np.array([np.nan, -1.0])).tolist() == [False, True]


@pytest.mark.slow
def test_one_entry_takes_a_new_kind_through_fit_the_model_file_and_predict():
    rng = np.random.default_rng(0)
    classes = rng.random(400) < 0.3
    table = pd.DataFrame(
        {"a": rng.poisson(2 + 20 * classes), "b": rng.poisson(30 - 25 * classes)}
    ).assign(x=rng.normal(size=400))
    table.to_csv("t.csv", index=False)
    table.assign(a=-1).to_csv("bad.csv", index=False)

    lines = [
        "fit t.csv --components 2 --tallies a --counts b",
        "predict model.json t.csv",
        "predict model.json bad.csv --out never.csv",
    ]
    done = subprocess.run(
        [sys.executable, "-c", WITH_TALLIES, *lines], capture_output=True, text=True
    )
    assert done.stdout.splitlines()[-1] == "[0, 0, 2]", done.stderr
    assert "take the column out of --tallies" in done.stderr

    expected = emtool.fit(table, 2, counts="a,b")
    model = json.loads(Path("model.json").read_text())
    assert model["model"] == "full + poisson + tally"
    assert model["columns"] == ["x", "b", "a"]
    np.testing.assert_allclose(
        np.hstack([model["tally_rates"], model["rates"]]), expected.rates, 1e-4
    )
    assert pd.read_csv("labels.csv").label.tolist() == expected.predict(table).tolist()
    with pytest.raises(emtool.InputError, match="no valid 'model'"):
        emtool.load_model("model.json")  # this process does not know the kind


def test_terms_cannot_share_a_key_of_theta():
    with pytest.raises(TypeError, match="overwrite each other"):
        Family((Poisson(width=1), Poisson(first=1, width=1)))


def test_the_digest_tells_a_count_from_a_measurement():
    layouts = [Layout(("a", "b"), True, 2, (), widths) for widths in ({}, {"counts": 1})]
    assert len({Dataset("", np.ones((3, 2)), layout).digest for layout in layouts}) == 2
