"""Everything follows the table of kinds of column, so one entry adds a kind."""

import json
import subprocess
import sys
from pathlib import Path
from typing import NamedTuple

import numpy as np
import pandas as pd
import pytest

import emtool
from emtool.catalogue.code import imported
from emtool.catalogue.column_kinds import COLUMN_KINDS, NUMERIC_KINDS
from emtool.datasets.dataset import Dataset, Layout
from emtool.datasets.rows import WeightedData
from emtool.kernels.jit import compiled_methods
from emtool.models.families import term_class_of
from emtool.models.mixture.exponential_family import ExponentialFamily
from emtool.models.mixture.family import Family
from emtool.models.mixture.term import FittableTerm
from emtool.models.poisson import Poisson
from emtool.models.use import Use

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


@compiled_methods
class WaitLaw(NamedTuple):
    """The exponential law, which needs no field."""

    def log_base(self, y):
        return 0.0

    def natural_form(self, mean):
        return -1.0 / mean, np.log(mean)


class Waits(ExponentialFamily):
    name = "exponential"
    key = "mean_waits"
    law = WaitLaw()

    def mean_of(self, eta, log_partition):
        return -1.0 / eta

    def variance(self, means):
        return means**2

    def coordinates(self, cells):
        return np.cbrt(cells)


@pytest.mark.slow
@pytest.mark.parametrize("unit", [1e-9, 1.0, 1e6])
def test_a_new_law_takes_numpys_em_step_in_any_unit(unit):
    rng = np.random.default_rng(0)
    y = unit * rng.exponential(np.where(rng.random((500, 1)) < 0.4, 0.5, 8.0))
    start = {"weights": np.array([0.5, 0.5]), "mean_waits": unit * np.array([[1.0], [4.0]])}
    data = WeightedData(y)
    model = Family((Waits(width=1),)).guarded(data, 0.0).model(data, start, Use(1))
    stepped = model.T(model.full_pass(model.theta_of(start)).s_bar).parameters

    densities = np.exp(-y / start["mean_waits"].T) / start["mean_waits"].T
    responsibilities = densities / densities.sum(axis=1, keepdims=True)
    expected = responsibilities.T @ y / responsibilities.sum(axis=0)[:, None]
    np.testing.assert_allclose(stepped["mean_waits"], expected, rtol=1e-4)


def test_the_kinds_share_no_option_and_no_key():
    terms = [term_class_of(kind) for kind in COLUMN_KINDS]
    keys = [kind.file_key for kind in COLUMN_KINDS]
    keys += [term.key for term in terms if issubclass(term, ExponentialFamily)]
    for names in (keys, [kind.option for kind in COLUMN_KINDS], [term.name for term in terms]):
        assert len(set(names)) == len(names)


def test_an_entry_that_names_an_unfinished_or_foreign_class_is_refused():
    with pytest.raises(TypeError, match=r"lacks coordinates, key, law, mean_of"):
        imported("emtool.models.mixture.exponential_family:ExponentialFamily", FittableTerm)
    with pytest.raises(TypeError, match="must be a subclass of FittableTerm"):
        imported("emtool.models.plsa:Plsa", FittableTerm)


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
