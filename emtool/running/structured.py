"""The data and the kind of model for problems whose observations are not the rows of a table."""

from typing import Any, NamedTuple

import numpy as np

from emtool.datasets.dataset import Dataset, ReadOptions
from emtool.datasets.groups import read_groups
from emtool.datasets.word_counts import read_word_counts
from emtool.errors import InputError
from emtool.models.linear_mixed import LinearMixed
from emtool.models.logistic_mixed import LogisticMixed
from emtool.models.plsa import Plsa
from emtool.options.tables import Options, flag
from emtool.running.recipes import Kind

STRUCTURED = (Plsa.name, LinearMixed.name, LogisticMixed.name)
_FOR_MIXTURES = ("standardize", "pca", "keep_missing", "categorical", "counts", "reg_covar", "n")


class Loaded(NamedTuple):
    dataset: Dataset
    kind: Kind
    settings: Options
    """With its own n and p."""


def load_structured(source: Any, options: Options) -> Loaded:
    model = options["model"]
    is_text = options["model"] == Plsa.name
    refused = ["target", "group", "random"] if is_text else ["components"]
    for key in (*_FOR_MIXTURES, *refused):
        if options.get(key):
            raise InputError(f"{flag(key)} is not for --model {model}; leave it out")
    reading = ReadOptions.among(options)
    if is_text:
        dataset, (documents, words) = read_word_counts(source, reading)
        settings = {"n": int(dataset.data[:, 2].sum()), "p": words, "documents": documents}
        return Loaded(dataset, Plsa(documents, words), settings)
    for key in sorted({"target", "group"} - options.keys()):
        raise InputError(f"--model {model} needs {flag(key)}; name its column")
    is_linear = model == LinearMixed.name
    random = options.get("random", ())
    if random and not is_linear:
        raise InputError(f"--model {model} has a random intercept only; leave --random out")
    dataset, places = read_groups(source, reading, options["group"], random, not is_linear)
    p = dataset.data.shape[1] - 1
    n = len(np.unique(dataset.data[:, 0]))
    kind = (LinearMixed if is_linear else LogisticMixed)(p, places)
    return Loaded(dataset, kind, {"n": n, "p": p, "random": list(places), "components": 1})
