"""The chosen mixture as users get it, and what they should be told about it."""

from collections.abc import Sequence
from contextlib import suppress

import numpy as np

from emtool.fitting.resolution import Resolution
from emtool.fitting.selection import Candidate
from emtool.fitting.survey import Assignments
from emtool.models.families import FAMILIES
from emtool.models.families.family import VARIANCES, Family
from emtool.models.rows import WeightedData
from emtool.support.arrays import Floats, Parameters

_NEGLIGIBLE = 1e-6
_NEARLY_ALL, _COLUMNS_NAMED = 0.95, 5


def largest_first(family: Family, parameters: Parameters) -> Parameters:
    return family.selected(parameters, np.argsort(-parameters["weights"].round(9), kind="stable"))


def sharpened(candidate: Candidate, resolution: Resolution) -> Parameters:
    """Without the blur, wherever the variances stay above their floors without it."""
    family, parameters = FAMILIES[candidate.structure.family], candidate.summit.parameters
    blur, (g, p) = np.asarray(candidate.guards.blur), parameters["means"].shape
    floors, variances = np.minimum(resolution.floors, blur), family.variances(parameters)
    if family.isotropic:
        blur, floors = np.full(p, blur.mean()), np.full(p, floors.mean())
    if (blur < _NEGLIGIBLE * variances).all() and not family.has_target:
        return parameters
    raised = np.maximum(variances - blur, floors)
    if family.layout == VARIANCES:
        return parameters | {"covariances": family.shaped(raised)}
    each = np.array(family.per_component(parameters["covariances"], g, p))
    for matrix, diagonal in zip(each, raised, strict=True):
        # Dependent columns need their floors added, as a floor on each variance is not enough.
        for trial in (diagonal, diagonal + floors):
            plain = matrix + np.diag(trial - np.diag(matrix))
            with suppress(np.linalg.LinAlgError):
                np.linalg.cholesky(plain - np.diag(floors / 2 + 1e-14 * trial))
                matrix[:] = plain
                break
    return parameters | {"covariances": family.shaped(each)}


def remarks(
    family: Family,
    summary: WeightedData,
    assignments: Assignments,
    weights: Floats,
    resolution: Resolution,
    names: Sequence[str],
) -> list[str]:
    """On components that are tiny, or that sit on one value of a column."""
    p, notes = summary.data.shape[1], []
    few = max(3, min(10, summary.total / 20), summary.total / 1000)
    stuck: dict[int, list[int]] = {}
    varying = np.flatnonzero(~resolution.constant)
    for k, size in enumerate(weights * summary.total if len(weights) > 1 else ()):
        own = assignments.rows[assignments.labels == k]
        rows = summary.data[own[:: 1 + len(own) * p // 200_000]][:, varying]
        on_one = (
            (rows == np.sort(rows, axis=0)[len(rows) // 2]).mean(axis=0) >= _NEARLY_ALL
            if len(rows) > 2
            else None
        )
        if on_one is not None and on_one.all():
            notes.append(
                f"component {k} is a point mass: its {size:,.0f} rows are all but the same"
            )
        elif size < max(few, family.least_rows(p)) - 0.5:
            borrowed = "; its covariance is partly the others'" * int(size < family.least_rows(p))
            notes.append(f"component {k} is small, with {size:,.0f} row(s){borrowed}")
        elif on_one is not None:
            for j in varying[on_one]:
                stuck.setdefault(j, []).append(k)
    for j, components in list(stuck.items())[:_COLUMNS_NAMED]:
        notes.append(
            f"column {names[j]!r} has one value within component(s) "
            f"{', '.join(map(str, components))}, whose variance there rests on a floor; if it is a "
            "code and no measurement, --exclude it"
        )
    if len(stuck) > _COLUMNS_NAMED:
        notes.append(
            f"{len(stuck) - _COLUMNS_NAMED} more columns have one value within a component"
        )
    return notes


def regression_remarks(
    parameters: Parameters, resolution: Resolution, names: Sequence[str]
) -> list[str]:
    notes, covariances = [], parameters["covariances"]
    pivots = np.diagonal(np.linalg.cholesky(covariances), axis1=1, axis2=2) ** 2
    variances = np.diagonal(covariances, axis1=1, axis2=2)
    idle = (pivots < 1e-8 * variances + 0.01 * resolution.floors)[:, :-1].all(axis=0)
    for j in np.flatnonzero(idle).tolist():
        notes.append(
            f"regressor {names[j]!r} is constant or collinear with those before it, so the "
            "coefficients are not unique, though predictions are; --exclude it"
        )
    for k in np.flatnonzero(pivots[:, -1] < 2.5 * resolution.floors[-1] + 1e-11 * variances[:, -1]):
        notes.append(f"component {k} fits exactly; its noise is set by the target's resolution")
    return notes
