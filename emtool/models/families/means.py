"""The tied mixture with its weights and covariance held fixed."""

from collections.abc import Mapping
from typing import Any

import numpy as np

from emtool.errors import InputError
from emtool.models.families.family import checked_weights, numeric_entry
from emtool.models.families.tied import Tied
from emtool.support.arrays import Floats, Parameters


class Means(Tied):
    name = "means"
    means_only = True

    def from_matrices(self, matrices: Floats) -> Floats:
        """A random start says nothing of the known covariance."""
        return np.eye(matrices.shape[-1])

    def checked(self, document: Mapping[str, Any], p: int, source: str) -> Parameters:
        """The one covariance may come in any of scikit-learn's shapes."""
        g = len(checked_weights(document, source))
        given = numeric_entry(document, "covariances", source)
        if given.shape != (p, p) and given.shape in ((g,), (g, p), (g, p, p)):
            if (given != given[0]).any():
                raise InputError(
                    f"{source}: the means model needs the same covariance for all components"
                )
            given = given[0] if given.ndim == 3 else given[0] * np.eye(p)
        return super().checked({**document, "covariances": given}, p, source)
