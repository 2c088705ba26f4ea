"""An option that is in a table, but that no code reads, is an error and is never dropped."""

import pytest

import emtool
from emtool.options import tables, values

FORGOTTEN = tables.Option(values.columns, "LIST", "Nothing reads this.")


@pytest.fixture
def with_forgotten_option(monkeypatch):
    def add_to(*names):
        for name in names:
            monkeypatch.setitem(getattr(tables, name), "forgotten", FORGOTTEN)

    return add_to


def test_fit_refuses_it(with_forgotten_option, points):
    with_forgotten_option("FIT")
    with pytest.raises(emtool.InputError, match="--forgotten is not used"):
        emtool.fit(points, 2, forgotten="0")


def test_predict_refuses_it(with_forgotten_option, points):
    with_forgotten_option("PREDICT")
    with pytest.raises(emtool.InputError, match="--forgotten is not used"):
        emtool.fit(points, 1).predict(points, forgotten="0")


@pytest.mark.parametrize("group", ["READING", "PREPARING", "PROBLEM"])
def test_run_refuses_it(with_forgotten_option, points, group):
    with_forgotten_option(group, "RUN")
    with pytest.raises(emtool.InputError, match=r"--forgotten is (not )?used"):
        emtool.run("em", points, components=2, forgotten="0")
