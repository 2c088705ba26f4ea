"""A fit that says "converged" is at its optimum, and says so if that is not the only one."""

import json
from pathlib import Path

import numpy as np
import pytest
from numpy.testing import assert_allclose

import emtool
from emtool.models.mixture.model import MixtureModel
from tests.helpers import reference
from tests.helpers.surveys import SHARES, drawn_survey, expected_survey


def model_file(table, components, **options):
    emtool.fit(table, components, out="model.json", **options)
    return json.loads(Path("model.json").read_text())


@pytest.mark.parametrize("seed", range(3))
def test_latent_classes_end_at_their_known_maximum(seed):
    survey, best = expected_survey(20_000)
    model = model_file(survey, 3, seed=seed)
    assert model["converged"] and not model["warnings"]
    assert model["log_likelihood"] * len(survey) > best - 0.1
    assert_allclose(model["weights"], SHARES, atol=0.01)


@pytest.mark.slow
@pytest.mark.parametrize("seed", range(3))
@pytest.mark.parametrize("family", ["full", "diag", "tied"])
def test_plain_em_gains_under_a_tenth_of_a_nat_after_a_fit(family, seed):
    rng = np.random.default_rng(seed)
    data = rng.normal(size=(5000, 2)) + 1.8 * np.eye(3, 2)[rng.integers(3, size=5000)]
    model = model_file(data, 3, model=family)
    start = {key: np.array(model[key]) for key in ("weights", "means", "covariances")}
    literal = reference.Mixture(data, family, start)
    s = literal.s_init()
    for _ in range(500):
        s = literal.s_bar_T(s)
    assert model["converged"]
    assert 5000 * (literal.neg_w(s) - model["log_likelihood"]) < 0.1


@pytest.mark.slow
def test_rows_on_dask_arrive_too_and_are_judged_alike():
    from_pandas = pytest.importorskip("dask.dataframe").from_pandas
    survey, best = expected_survey(20_000)
    model = model_file(from_pandas(survey, npartitions=3), 3)
    assert model["converged"] and model["log_likelihood"] * len(survey) > best - 0.1
    with pytest.warns(UserWarning, match="not identified"):
        emtool.fit(from_pandas(drawn_survey(np.random.default_rng(0), 2000, 2), npartitions=3), 2)


@pytest.mark.parametrize("tol", [1e-3, 1e-4, 1e-9])
def test_tol_bounds_the_gain_that_remains(tol):
    survey, best = expected_survey(20_000)
    model = model_file(survey, 3, tol=tol)
    assert model["converged"] and best / len(survey) - model["log_likelihood"] < 2 * tol


def test_too_few_passes_to_arrive_are_no_convergence():
    with pytest.warns(UserWarning, match="raise --max-passes"):
        assert not model_file(expected_survey(20_000)[0], 3, max_passes=4)["converged"]


@pytest.mark.parametrize("seed", range(2))
@pytest.mark.parametrize(
    ("questions", "classes", "n"), [(2, 2, 500), (3, 3, 2000), (2, 2, 150_000)]
)
def test_more_classes_than_the_answers_can_identify(questions, classes, n, seed):
    survey = drawn_survey(np.random.default_rng(seed), n, questions)
    with pytest.warns(UserWarning) as caught:
        emtool.fit(survey, classes)
    assert any("not identified" in str(warning.message) for warning in caught)


@pytest.mark.parametrize("n", [100, 2000, 150_000])
def test_as_many_parameters_as_free_cells_are_identified(n):
    assert not model_file(drawn_survey(np.random.default_rng(0), n, 3), 2)["warnings"]


@pytest.mark.slow
def test_a_large_table_gets_one_more_pass_unless_tol_asks_for_all(monkeypatch):
    survey, best = expected_survey(400_000)
    survey = survey.sample(frac=1, random_state=0)
    passes = []
    full_pass = MixtureModel.full_pass

    def counted(model, *arguments):
        passes.append(model.n == len(survey))
        return full_pass(model, *arguments)

    monkeypatch.setattr(MixtureModel, "full_pass", counted)
    with monkeypatch.context() as without:
        without.setattr("emtool.fitting.choosing.candidates.arrive", lambda *given: given[2])
        emtool.fit(survey, 3)
    before = sum(passes)
    with pytest.warns(UserWarning, match="to go on, give --tol 1e-5"):
        emtool.fit(survey, 3)
    assert sum(passes) - before == before + 1

    model = model_file(survey, 3, tol=1e-5)
    assert model["converged"] and best / len(survey) - model["log_likelihood"] < 2e-5
