"""The triangular root of a precision matrix.

LAPACK is called directly, because SciPy's wrappers hold the GIL, and threads would take turns.
"""

from ctypes import CFUNCTYPE, byref, c_int, c_void_p
from math import isfinite

import numpy as np
from numba.extending import get_cython_function_address

from emtool.errors import OutsideDomain
from emtool.support.arrays import Floats

_factorise, _invert_triangle = (
    CFUNCTYPE(None, *[c_void_p] * arguments)(
        get_cython_function_address("scipy.linalg.cython_lapack", name)
    )
    for name, arguments in (("dpotrf", 5), ("dtrtri", 6))
)


def upper_root(covariance: Floats) -> Floats:
    """The upper triangular R with Σ⁻¹ = R Rᵀ."""
    root, failed = np.asfortranarray(np.triu(covariance), float), c_int()
    size = byref(c_int(len(root)))
    matrix = size, root.ctypes.data, size, byref(failed)
    _factorise(b"U", *matrix)
    if failed or not isfinite(root.trace()):
        raise OutsideDomain("a covariance is not positive definite")
    _invert_triangle(b"U", b"N", *matrix)
    return root
