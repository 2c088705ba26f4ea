"""The triangular root of a precision matrix.

SciPy's wrappers of LAPACK hold the GIL, so for a large matrix LAPACK is called directly.
"""

from ctypes import CFUNCTYPE, byref, c_int, c_void_p
from math import isfinite

import numpy as np
from numba.extending import get_cython_function_address
from scipy.linalg import lapack

from emtool.errors import OutsideDomain
from emtool.support.arrays import Floats

_LARGE = 64  # columns; with fewer, the call through ctypes costs about as much as the work
_factorise, _invert_triangle = (
    CFUNCTYPE(None, *[c_void_p] * arguments)(
        get_cython_function_address("scipy.linalg.cython_lapack", name)
    )
    for name, arguments in (("dpotrf", 5), ("dtrtri", 6))
)


def upper_root(covariance: Floats) -> Floats:
    """The upper triangular R with Σ⁻¹ = R Rᵀ."""
    if len(covariance) < _LARGE:
        factor, status = lapack.dpotrf(covariance)
        _require_definite(factor, status)
        return lapack.dtrtri(factor, overwrite_c=True)[0]
    root = np.asfortranarray(np.triu(covariance), float)
    failed = c_int()
    size = byref(c_int(len(root)))
    matrix = size, root.ctypes.data, size, byref(failed)
    _factorise(b"U", *matrix)
    _require_definite(root, failed.value)
    _invert_triangle(b"U", b"N", *matrix)
    return root


def _require_definite(factor: Floats, status: int) -> None:
    if status or not isfinite(factor.trace()):
        raise OutsideDomain("a covariance is not positive definite")
