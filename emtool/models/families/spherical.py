"""One variance for each component: the mean of its diagonal."""

import numpy as np

from emtool.models.families.diagonal import Diagonal
from emtool.support.arrays import Floats, Parameters


class Spherical(Diagonal):
    name = "spherical"
    isotropic = True

    def covariance_shape(self, g: int, p: int) -> tuple[int, ...]:
        return (g,)

    def free_parameters(self, g: int, p: int) -> int:
        return g - 1 + g * p + g

    def least_rows(self, p: int) -> int:
        return 2 + 6 // p

    def per_component(self, covariances: Floats, g: int, p: int) -> Floats:
        return np.broadcast_to(covariances[:, None], (g, p))

    def shaped(self, each: Floats) -> Floats:
        return each[:, 0] + (each - each[:, :1]).mean(axis=1)  # exact if they are equal

    def eigenvalues(self, parameters: Parameters) -> Floats:
        return parameters["covariances"]
