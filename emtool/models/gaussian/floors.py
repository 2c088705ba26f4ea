"""What the floors of `fit` leave to do at its end."""

from collections.abc import Mapping, Sequence
from contextlib import suppress

import numpy as np

from emtool.models.gaussian.covariance import VARIANCES, CovarianceType
from emtool.models.resolution import Resolution
from emtool.support.arrays import Data, Floats, Parameters

_NEARLY_ALL = 0.95
_COLUMNS_NAMED = 5


def without_noise(
    kind: CovarianceType, parameters: Parameters, noise: Floats, floors: Floats
) -> Floats:
    """The covariances less the rounding variance, wherever they stay above their floors."""
    floors = np.minimum(floors, noise)
    if kind.isotropic:
        noise, floors = np.full_like(noise, noise.mean()), np.full_like(noise, floors.mean())
    raised = np.maximum(kind.variances(parameters) - noise, floors)
    if kind.layout == VARIANCES:
        return kind.shaped(raised)
    each = np.array(kind.per_component(parameters))
    for matrix, diagonal in zip(each, raised, strict=True):
        # Dependent columns need their floors added, as a floor on each variance is not enough.
        for trial in (diagonal, diagonal + floors):
            plain = matrix + np.diag(trial - np.diag(matrix))
            with suppress(np.linalg.LinAlgError):
                np.linalg.cholesky(plain - np.diag(floors / 2 + 1e-14 * trial))
                matrix[:] = plain
                break
    return kind.shaped(each)


def floor_remarks(
    resolution: Resolution, groups: Mapping[int, Data], names: Sequence[str]
) -> list[str]:
    """On components that sit on one value of a column, or of all."""
    notes = []
    varying = np.flatnonzero(~resolution.constant)
    stuck: dict[int, list[int]] = {}
    for k, cells in groups.items():
        rows = cells[:, varying]
        on_one = (rows == np.sort(rows, axis=0)[len(rows) // 2]).mean(axis=0) >= _NEARLY_ALL
        if len(varying) and on_one.all():
            notes.append(f"component {k} is a point mass: its rows are all but the same")
            continue
        for j in varying[on_one]:
            stuck.setdefault(j, []).append(k)
    for j, components in list(stuck.items())[:_COLUMNS_NAMED]:
        advice = (
            "if it is a code and no measurement, name it in --categorical"
            if resolution.has_few_values[j]
            else "that is right if this value is real, and if it stands for a missing cell, give "
            "it in --na-values with --keep-missing"
        )
        notes.append(
            f"column {names[j]!r} has one value within component(s) "
            f"{', '.join(map(str, components))}, whose variance there rests on a floor; {advice}"
        )
    if len(stuck) > _COLUMNS_NAMED:
        notes.append(
            f"{len(stuck) - _COLUMNS_NAMED} more columns have one value within a component"
        )
    return notes
