"""A model is what its entry in the catalogue says, and its name decides nothing else."""

import pytest

import emtool
from emtool.catalogue.models import GAUSSIAN_MODELS, STRUCTURED_MODELS
from emtool.models.gaussian.covariance import COVARIANCE_TYPES
from emtool.models.kind import structured_kind
from emtool.options.tables import PROBLEM
from tests.helpers.samples import ROOT


def test_the_names_of_the_mixtures_are_those_of_the_covariance_types():
    assert set(GAUSSIAN_MODELS) == COVARIANCE_TYPES.keys()


@pytest.mark.parametrize("name", STRUCTURED_MODELS)
def test_each_entry_is_a_complete_kind(name):
    assert structured_kind(name).own_options()
    assert list(STRUCTURED_MODELS.values()).count(STRUCTURED_MODELS[name]) == 1
    assert name in PROBLEM["model"].help


@pytest.mark.parametrize("name", STRUCTURED_MODELS)
def test_only_the_catalogue_and_the_help_spell_a_models_name(name):
    files = [path for path in (ROOT / "emtool").rglob("*.py") if f'"{name}"' in path.read_text()]
    assert {path.name for path in files} <= {"models.py", "api.py"}


@pytest.mark.parametrize(
    ("options", "message"),
    [
        ({"model": "plsa", "components": 2, "pca": 2}, "--pca is not for --model plsa"),
        ({"model": "plsa", "components": 2, "group": "a"}, "--group is not for --model plsa"),
        ({"model": "plsa", "components": 2, "data_seed": 1}, "--data-seed is for --dataset synth"),
        ({"model": "mixed", "components": 2}, "--components is not for --model mixed"),
        ({"model": "mixed", "counts": "a"}, "--counts is not for --model mixed"),
        ({"components": 2, "group": "a"}, "--group is for --model mixed or mixed-logit"),
    ],
)
def test_an_option_that_the_model_does_not_read_is_refused(options, message):
    with pytest.raises(emtool.InputError, match=message):
        emtool.run("em", "exam-scores", **options)
