"""From --dataset to the data: a built-in set, a file, or an object in memory."""

from functools import partial
from pathlib import Path
from typing import Any

import numpy as np

from emtool.datasets.builtin import MNIST, SHIPPED, SYNTHETIC, mnist, synthetic
from emtool.datasets.dataset import Dataset, ReadOptions
from emtool.datasets.patches import PATCHES, patches
from emtool.datasets.read import read_file
from emtool.datasets.transform import transformed
from emtool.errors import InputError, unknown_name
from emtool.models.kind import DataRequest
from emtool.options.tables import READING, Options, flag
from emtool.support.files import bundled

SYNTHETIC_OPTIONS = ("n", "data_seed", "mixture")
_MATRICES = {MNIST: mnist, PATCHES: patches}


def request_for(options: Options) -> DataRequest:
    """The data as a structured model gets it, to read in its own way."""
    return DataRequest(options, partial(_file, options), partial(load_matrix, options))


def _source(options: Options) -> Any:
    """A path, data in memory, or the name of a built-in matrix. A file hides most such names."""
    source = options["dataset"]
    if not isinstance(source, str) or source in (MNIST, SYNTHETIC):
        return source
    path = Path(source)
    if source == PATCHES and not path.is_file():
        return source
    if source in SHIPPED and not path.exists():
        return bundled(f"data/{SHIPPED[source]}")
    if not (path.exists() or path.suffix):
        known = [MNIST, SYNTHETIC, PATCHES, *SHIPPED, "the path of a file"]
        raise unknown_name("dataset", source, known)
    return path


def _file(options: Options) -> Any:
    source = _source(options)
    if isinstance(source, str):
        raise InputError(f"--model {options['model']} needs a file; give one with --dataset")
    _refuse_synthetic_options(options)
    return source


def _refuse_synthetic_options(options: Options) -> None:
    for key in SYNTHETIC_OPTIONS:
        if key in options:
            raise InputError(f"{flag(key)} is for --dataset synthetic only; leave it out")


def load_matrix(options: Options) -> Dataset:
    """The data as a matrix with a row for each observation, standardised and projected if asked."""
    source = _source(options)
    built_in = source if isinstance(source, str) else None
    if built_in != SYNTHETIC:
        _refuse_synthetic_options(options)
    if built_in is None:
        dataset = read_file(source, ReadOptions.among(options))
    else:
        for key in (*READING, "target"):
            if key in options:
                raise InputError(f"{flag(key)} is for files, not for {built_in}; leave it out")
        dataset = draw_synthetic(options) if built_in == SYNTHETIC else _MATRICES[built_in]()
    return transformed(dataset, options.get("standardize", False), options.get("pca"))


def draw_synthetic(options: Options) -> Dataset:
    """Draw `n` rows from the scalar mixture whose weights and means the option `mixture` gives."""
    try:
        weights = np.array(options["mixture"]["weights"], float)
        means = np.array(options["mixture"]["means"], float)
        valid = weights.ndim == 1 and weights.shape == means.shape and np.isfinite(means).all()
    except (KeyError, TypeError, ValueError):
        valid = False
    if not (valid and (weights >= 0).all() and abs(weights.sum() - 1) < 1e-9):
        raise InputError("mixture needs 'weights' that sum to 1, and as many 'means'")
    return synthetic(options["n"], options.get("data_seed", 0), list(weights), list(means))
