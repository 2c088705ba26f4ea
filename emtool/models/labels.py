"""Naming each single number of θ, for a table of estimates."""

from collections.abc import Sequence
from itertools import combinations_with_replacement
from typing import NamedTuple

import numpy as np

from emtool.support.arrays import Floats

ON_THE_BOUNDARY = "on the boundary"
NOT_IDENTIFIED = "not identified"
TOO_FEW_ROWS = "too few rows"
INTERCEPT = "intercept"

LEAST_EXPECTED_COUNT = 0.1
"""A probability or a rate is on the boundary if it leads one to expect fewer events in all."""


class Label(NamedTuple):
    """One number of θ as files hold it: θ[parameter][place]."""

    parameter: str
    place: tuple[int, ...]
    component: int | None = None
    column: str = ""
    level: str = ""
    note: str = ""
    """If not empty, why the number can have no standard error."""


def plain_labels(parameter: str, values: Floats, g: int | None = None) -> list[Label]:
    """Label an array of unknown meaning by its indices. A first axis of length g is components'."""
    labels = []
    for index in np.ndindex(np.shape(values)):
        by_component = np.shape(values)[:1] == (g,)
        others = index[1:] if by_component else index
        column = ", ".join(map(str, others))
        labels.append(Label(parameter, index, index[0] if by_component else None, column))
    return labels


def table_labels(parameter: str, g: int, names: Sequence[str]) -> list[Label]:
    """Label a table with a row for each component, and a column for each name."""
    return [Label(parameter, (k, j), k, name) for k in range(g) for j, name in enumerate(names)]


def matrix_labels(parameter: str, names: Sequence[str], component: int | None) -> list[Label]:
    """Label a covariance matrix's upper triangle. A covariance names both its columns."""
    leading = () if component is None else (component,)
    labels = []
    for i, j in combinations_with_replacement(range(len(names)), 2):
        column = names[i] if i == j else f"{names[i]}, {names[j]}"
        labels.append(Label(parameter, (*leading, i, j), component, column))
    return labels


def noted(label: Label, note: str, applies: bool | np.bool_) -> Label:
    """Give the label this note if it applies, unless it has one already."""
    return label._replace(note=note) if applies and not label.note else label
