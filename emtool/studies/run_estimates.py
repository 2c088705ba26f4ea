"""`run --estimates`: the final parameters of finished runs, with their standard errors."""

from collections.abc import Sequence
from functools import partial
from pathlib import Path

import numpy as np

from emtool.arrival.estimates import (
    NOT_ARRIVED,
    TOO_LARGE,
    Estimate,
    estimates_of,
    is_affordable,
    without_errors,
    write_estimates,
)
from emtool.datasets.rows import WeightedData
from emtool.models.base import Model
from emtool.models.labels import Label, plain_labels
from emtool.models.numpy_model import NumpyModel
from emtool.models.use import Use
from emtool.running.problem import Problem
from emtool.store.runs import RunRecord
from emtool.support.arrays import Parameters
from emtool.support.plugins import Plugin
from emtool.support.threads import default_threads, serial_blas


def write_run_estimates(path: Path, problem: Problem, records: Sequence[RunRecord]) -> None:
    """Write a row for each parameter of each run that has any."""
    data = WeightedData(problem.dataset.data, has_gaps=problem.dataset.has_gaps)
    estimates: list[Estimate] = []
    run_ids: list[str] = []
    with serial_blas():
        for record in records:
            if record.get("parameters"):
                table = _estimates_for(problem, data, record)
                estimates += table
                run_ids += [record["run_id"]] * len(table)
    write_estimates(path, estimates, run_ids)


def _estimates_for(problem: Problem, data: WeightedData, record: RunRecord) -> list[Estimate]:
    kind = problem.model.family
    shown = {name: np.array(value, float) for name, value in record["parameters"].items()}
    model: Model
    if isinstance(kind, Plugin):
        parameters = shown
        labeller = partial(_plugin_labels, problem.model.components)
    else:
        is_whole = problem.model.start.keys() == shown.keys()
        parameters = shown if is_whole else kind.checked(shown, record["run_id"])
        labeller = partial(kind.labels, names=_column_names(problem), total=problem.n)
    if record["status"] != "finished":
        return without_errors(labeller(parameters), shown, NOT_ARRIVED)

    if isinstance(kind, Plugin):
        model = NumpyModel(kind, data.values, problem.model.components)
    else:
        # Careful kernels have every moment in their statistic, so its noise is all there too.
        use = Use(default_threads(), mini_batches=True, careful=True)
        model = kind.model(data, parameters, use)
    if not model.has_exact_map:
        return without_errors(labeller(parameters), shown, "the model has no s_exact")
    size = np.count_nonzero(model.full_pass(model.theta_of(parameters)).s_bar)
    if not is_affordable(data.n, int(size)):
        return without_errors(labeller(parameters), shown, TOO_LARGE)
    return estimates_of(model, parameters, shown, labeller, problem.n)


def _plugin_labels(g: int, parameters: Parameters) -> list[Label]:
    return [label for key, values in parameters.items() for label in plain_labels(key, values, g)]


def _column_names(problem: Problem) -> tuple[str, ...]:
    """The names of the matrix's columns. Principal components take the place of measurements."""
    dataset = problem.dataset
    width = dataset.data.shape[1]
    n_axes = problem.settings["pca"] or 0
    axes = [f"PC{k + 1}" for k in range(n_axes)]
    if dataset.layout is None:
        return (*axes, *map(str, range(n_axes, width)))
    columns = dataset.layout.columns
    return (*axes, *columns[len(columns) - (width - n_axes) :])
