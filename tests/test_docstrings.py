"""help() on the public names is complete, and its examples run."""

import doctest
import inspect
import re

import pytest

import emtool
from emtool.catalogue.column_kinds import COLUMN_KINDS
from emtool.options.tables import COMPARE, FIT, RUN

PUBLIC = [*emtool.__all__, "GaussianMixture"]


@pytest.mark.parametrize(("name", "table"), [("run", RUN), ("compare", COMPARE), ("fit", FIT)])
def test_every_option_has_an_entry(name, table):
    entries = re.findall(r"^([\w, ]+) : ", inspect.getdoc(getattr(emtool, name)), re.MULTILINE)
    documented = set(", ".join(entries).split(", "))
    # A new kind of column is described by its entry in the catalogue.
    assert table.keys() - documented <= {kind.option for kind in COLUMN_KINDS}


@pytest.mark.slow
@pytest.mark.filterwarnings("ignore::UserWarning")
def test_the_examples_print_what_they_show():
    runner = doctest.DocTestRunner()
    for name in PUBLIC:
        docstring = inspect.getdoc(getattr(emtool, name))
        runner.run(doctest.DocTestParser().get_doctest(docstring, {}, name, None, 0))
    assert runner.failures == 0
    assert runner.tries > 30
