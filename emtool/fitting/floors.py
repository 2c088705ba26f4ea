"""The end of a fit: taking the rounding noise off the variances, and remarking on their floors."""

from collections.abc import Mapping, Sequence

import numpy as np

from emtool.models.gaussian.covariance import VARIANCES, CovarianceType
from emtool.models.resolution import Resolution
from emtool.support.arrays import Data, Floats, Parameters
from emtool.support.wording import counted, inflected

# A component sits on one value of a column if this share of its rows have that value.
_NEARLY_ALL = 0.95
# Any further columns with one value are only counted.
_MOST_COLUMNS_NAMED = 5
# A matrix must stay positive definite with this share of each variance taken off.
_DEFINITE_MARGIN = 1e-14


def without_noise(
    kind: CovarianceType, parameters: Parameters, noise: Floats, floors: Floats
) -> Floats:
    """Take the rounding variance off the covariances, as far as their floors allow.

    `noise` and `floors` are (p,). The result has the shape of `parameters["covariances"]`.
    """
    floors = np.minimum(floors, noise)
    if kind.isotropic:
        floors = np.full_like(noise, floors.mean())
        noise = np.full_like(noise, noise.mean())
    variances = np.maximum(kind.variances(parameters) - noise, floors)
    if kind.layout == VARIANCES:
        return kind.shaped(variances)
    matrices = np.array(kind.per_component(parameters))
    for k, diagonal in enumerate(variances):
        matrices[k] = _with_diagonal(matrices[k], diagonal, floors)
    return kind.shaped(matrices)


def _with_diagonal(matrix: Floats, diagonal: Floats, floors: Floats) -> Floats:
    """Give a covariance a new diagonal, unless it would then not be safely positive definite."""
    # Dependent columns need their floors added, as a floor on each variance is not enough.
    for variances in (diagonal, diagonal + floors):
        candidate = matrix + np.diag(variances - np.diag(matrix))
        margin = floors / 2 + _DEFINITE_MARGIN * variances
        try:
            np.linalg.cholesky(candidate - np.diag(margin))
        except np.linalg.LinAlgError:
            continue
        return candidate
    return matrix


def floor_remarks(
    resolution: Resolution, groups: Mapping[int, Data], names: Sequence[str]
) -> list[str]:
    """Write remarks on the components that sit on one value of a column, or of all columns.

    `groups` maps a component to some of its rows, (m, p), and `names` names the columns.
    """
    remarks = []
    varying = np.flatnonzero(~resolution.constant)
    components_by_column: dict[int, list[int]] = {}
    for k, rows in groups.items():
        has_one_value = _has_one_value(rows[:, varying])
        if len(varying) and has_one_value.all():
            remarks.append(f"component {k} is a point mass: its rows are all but the same")
            continue
        for j in varying[has_one_value]:
            components_by_column.setdefault(j, []).append(k)

    columns = list(components_by_column)
    for j in columns[:_MOST_COLUMNS_NAMED]:
        remark = _column_remark(names[j], components_by_column[j], resolution.has_few_values[j])
        remarks.append(remark)
    n_unnamed = len(columns) - _MOST_COLUMNS_NAMED
    if n_unnamed > 0:
        remarks.append(
            f"{counted(n_unnamed, 'more column')} {inflected(n_unnamed, 'has', 'have')} "
            "one value within a component"
        )
    return remarks


def _has_one_value(rows: Data) -> np.ndarray:
    """For each column, whether nearly all the rows have one value, which is then their median."""
    medians = np.sort(rows, axis=0)[len(rows) // 2]
    return (rows == medians).mean(axis=0) >= _NEARLY_ALL


def _column_remark(name: str, components: list[int], has_few_values: bool) -> str:
    """Say that a column has one value within these components, and what to do about it."""
    if has_few_values:
        advice = "if it is a code and no measurement, name it in --categorical"
    else:
        advice = (
            "that is right if this value is real, and if it stands for a missing cell, give "
            "it in --na-values with --keep-missing"
        )
    numbers = ", ".join(map(str, components))
    return (
        f"column {name!r} has one value within {inflected(len(components), 'component')} "
        f"{numbers}, whose variance there rests on a floor; {advice}"
    )
