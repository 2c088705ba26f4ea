"""The names of a Gaussian term's numbers, and which of them rest on a floor."""

from collections.abc import Sequence

import numpy as np

from emtool.models.gaussian.covariance import SHARED, VARIANCES, CovarianceType
from emtool.models.labels import ON_THE_BOUNDARY, Label, matrix_labels, noted, table_labels
from emtool.support.arrays import Floats, Parameters

_NEAR_FLOOR = 1.5
"""A variance under this multiple of its floor is more the floor's than the rows'."""


def gaussian_labels(
    kind: CovarianceType, parameters: Parameters, names: Sequence[str], floors: Floats
) -> list[Label]:
    """Label the means and the covariances. `floors`, (p,), is what T adds to each variance."""
    g = len(parameters["weights"])
    is_floored = kind.variances(parameters) < _NEAR_FLOOR * floors
    is_floored = np.broadcast_to(is_floored, (g, len(names)))

    means = table_labels("means", g, names)
    labels = [noted(label, ON_THE_BOUNDARY, is_floored[label.place]) for label in means]
    for label in _covariance_labels(kind, g, names):
        columns = list(label.place if label.component is None else label.place[1:])
        of_component = is_floored[label.component or 0]
        rests_on_floor = of_component[columns].any() if columns else of_component.all()
        labels.append(noted(label, ON_THE_BOUNDARY, rests_on_floor))
    return labels


def _covariance_labels(kind: CovarianceType, g: int, names: Sequence[str]) -> list[Label]:
    if kind.isotropic:
        return [Label("covariances", (k,), k) for k in range(g)]
    if kind.layout == VARIANCES:
        return table_labels("covariances", g, names)
    if kind.layout == SHARED:
        return matrix_labels("covariances", names, component=None)
    return [label for k in range(g) for label in matrix_labels("covariances", names, k)]
