"""A problem at other sizes: real data is cut down, and drawn data is drawn again."""

from collections.abc import Callable, Sequence
from dataclasses import replace
from threading import Event

import numpy as np

from emtool.datasets.dataset import Dataset
from emtool.datasets.subsets import SUBSETS_OF
from emtool.errors import InputError, OutsideDomain
from emtool.running.problem import Problem
from emtool.studies.compare.case import Case
from emtool.support.machine import require_memory
from emtool.support.plugins import Plugin

_COPIES = 3
"""The most copies of one size's data at once: while it is drawn, or beside a shuffled copy."""


def require_room(usual: Case, sizes: Sequence[int], is_drawn: bool, runs_at_once: int) -> None:
    """Refuse sizes that exceed real data, are too small for the model, or do not fit in memory."""
    largest = max(sizes)
    unit = usual.problem.observations
    if largest > usual.n and not is_drawn:
        raise InputError(f"the data has {usual.n:,} {unit}, not {largest:,}; lower --n")
    least = max(2, usual.problem.model.components)
    if min(sizes) < least:
        raise InputError(f"the model needs at least {least} {unit}, not {min(sizes)}; raise --n")

    model, start = usual.build(0, Event())
    model.full_pass(start)  # a plug-in shows the length of its statistic only now
    data = usual.problem.dataset.data
    observations_held = sum(sizes) + (_COPIES - 1) * largest
    data_bytes = data.nbytes / usual.n * observations_held
    # iEM and FIEM store a code for each row.
    store_bytes = 8 * model.code_width * len(data) / usual.n * largest * runs_at_once
    require_memory(data_bytes + store_bytes, f"n = {largest:,}", "lower --n")


def cut_down(problem: Problem, n: int) -> Problem:
    """The problem on a subset of n of its observations."""
    whole = problem.dataset
    data = SUBSETS_OF[problem.observations](whole.data, n)
    dataset = Dataset(whole.name, data, whole.layout, has_gaps=whole.has_gaps)
    return replace(problem, dataset=dataset, settings=problem.settings | {"n": n})


def case_at_size(usual: Case, n: int, problem_at: Callable[[int], Problem]) -> Case:
    """The case at size n, whose problem `problem_at` makes. The model must be defined on it."""
    # A plug-in's θ may have entries that follow the data's size, so it draws its own starts.
    shares_starts = not isinstance(usual.problem.model.family, Plugin)
    case = replace(usual, problem=problem_at(n), shares_starts_of=usual if shares_starts else None)
    try:
        with np.errstate(all="ignore"):
            model, start = case.build(0, Event())
            is_valid = bool(np.isfinite(model.full_pass(start).s_bar).all())
    except (OutsideDomain, np.linalg.LinAlgError):
        is_valid = False
    if not is_valid:
        raise InputError(
            f"the model is not defined on just {n:,} of its {usual.problem.observations}, as when "
            "a column is constant there; raise --n"
        )
    return case
