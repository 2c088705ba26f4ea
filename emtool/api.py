"""The Python API, for notebooks and scripts."""

import warnings
from collections.abc import Callable, Mapping, Sequence
from os import PathLike
from pathlib import Path
from tempfile import TemporaryDirectory
from typing import Any

import pandas as pd
from numpy.typing import ArrayLike

from emtool.fitting.mixture import Mixture, as_source
from emtool.fitting.model_file import read_model, write_model
from emtool.options.tables import FIT, parsed
from emtool.store.results import Results, read_metrics, read_results
from emtool.support.files import require_output, user_path

Algorithm = str | Callable[..., Any]


def run(
    algo: Algorithm | Sequence[Algorithm] | None = None,
    dataset: str | PathLike[str] | ArrayLike | None = None,
    *,
    model: str | type | None = None,
    components: int | None = None,
    init: str | PathLike[str] | Mapping[str, ArrayLike] | None = None,
    epochs: float | None = None,
    batch_size: int | str | None = None,
    step_size: float | str | None = None,
    seed: int | None = None,
    repeats: int | None = None,
    out: str | PathLike[str] | None = None,
    **options: Any,
) -> pd.DataFrame:
    """Do what `emtool run` does, and return the metrics of those runs, a row for each iterate.

    Every flag of `emtool run` is a keyword, with underscores for hyphens. `dataset` and `batches`
    may be arrays, `init` a dict, `algo` a function and `model` a class.
    Results are kept on disk only if `out` is given.

    Bad input raises `emtool.InputError`. A run that diverges gives a RuntimeWarning, and its rows
    up to that point.
    """
    from emtool.studies.runs import describe_divergence, run_command

    given = options | {
        "algo": algo,
        "dataset": dataset,
        "model": model,
        "components": components,
        "init": init,
        "epochs": epochs,
        "batch_size": batch_size,
        "step_size": step_size,
        "seed": seed,
        "repeats": repeats,
        "out": out,
    }
    with TemporaryDirectory() as scratch:
        sweep = run_command(given, default_out=scratch)
        metrics = read_metrics(sweep.folder, {record["run_id"] for record in sweep.records})
    for record in sweep.records:
        if record["status"] == "diverged":
            warnings.warn(describe_divergence(record), RuntimeWarning, stacklevel=2)
    return metrics


def compare(
    algo: Algorithm | Sequence[Algorithm] | None = None,
    dataset: str | PathLike[str] | ArrayLike | None = None,
    **options: Any,
) -> pd.DataFrame:
    """Do what `emtool compare` does, and return the rows of its ranking.csv.

    Every flag is a keyword, and `grid` may be a dict of lists. `problems` is a dict, as in a
    config. With several sizes in `n`, the rows gain the column `n`. Files are written only if `out`
    is given. What the command would warn of, such as runs that end in a worse optimum, comes as a
    UserWarning.
    """
    from emtool.figures.compare.files import write_files
    from emtool.studies.compare.command import compare_command
    from emtool.studies.compare.remarks import remarks_on

    with TemporaryDirectory() as scratch:
        outcome = compare_command(options | {"algo": algo, "dataset": dataset}, scratch)
        if not outcome.folder.is_relative_to(scratch):
            write_files(outcome)
    for remark in remarks_on(outcome.comparisons):
        warnings.warn(remark.text, UserWarning, stacklevel=2)
    return outcome.ranking


def load(folder: str | PathLike[str]) -> Results:
    """Read a results folder. Raises `emtool.InputError` if it is missing, empty or damaged."""
    return read_results(user_path(folder))


def fit(
    data: str | PathLike[str] | ArrayLike,
    components: int | str | range | None = None,
    *,
    out: str | PathLike[str] | None = None,
    **options: Any,
) -> Mixture:
    """Do what `emtool fit` does to a DataFrame, an array or a file, and return the mixture.

    The rows of a Dask DataFrame or array stay on its workers.

    Every flag is a keyword. The model is written only if `out` is given. What the command would
    warn of comes as a UserWarning, and stays in the result's `warnings`.
    """
    from emtool.fitting.job import fitted

    given = parsed(options | {"components": components}, FIT)
    source = as_source(data)
    inputs = [source] if isinstance(source, Path) else []
    for flag, path in (("--out", out), ("--report", given.get("report"))):
        if path is not None:
            require_output(user_path(path), *inputs, flag=flag)
    with fitted(source, given, lambda candidate: None) as outcome:
        if out is not None:
            write_model(user_path(out), outcome.model)
        if "report" in given:
            from emtool.figures.fit_page import write_fit_page

            write_fit_page(Path(given["report"]), outcome)
    candidates = pd.DataFrame(
        {
            "components": each.g,
            "covariances": each.family.variant,
            "log_likelihood": each.log_likelihood,
            "criterion": each.criterion,
        }
        for each in outcome.chosen.candidates
    )
    mixture = Mixture(outcome.model, candidates)
    for warning in mixture.warnings:
        warnings.warn(warning, UserWarning, stacklevel=2)
    return mixture


def load_model(path: str | PathLike[str]) -> Mixture:
    """Read a model file. Raises `emtool.InputError` if it is missing or damaged."""
    return Mixture(read_model(user_path(path)))
