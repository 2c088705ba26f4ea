"""The triangular root of a precision matrix.

SciPy's wrappers of LAPACK hold the GIL, so for a large matrix LAPACK is called directly.
"""

from collections.abc import Callable
from ctypes import CFUNCTYPE, byref, c_int, c_void_p
from math import isfinite

import numpy as np
from numba.extending import get_cython_function_address
from scipy.linalg import lapack

from emtool.errors import OutsideDomain
from emtool.support.arrays import Floats

# With fewer columns than this, the call through ctypes costs about as much as the work.
_LARGE = 64


def _lapack_routine(name: str, n_arguments: int) -> Callable[..., None]:
    """Wrap a LAPACK routine so that it releases the GIL. All its arguments are pointers."""
    argument_types = [c_void_p] * n_arguments
    prototype = CFUNCTYPE(None, *argument_types)
    return prototype(get_cython_function_address("scipy.linalg.cython_lapack", name))


_factorise = _lapack_routine("dpotrf", 5)
_invert_triangle = _lapack_routine("dtrtri", 6)


def upper_root(covariance: Floats) -> Floats:
    """Find the upper triangular R with Σ⁻¹ = R Rᵀ, (p, p), or raise OutsideDomain."""
    if len(covariance) < _LARGE:
        factor, status = lapack.dpotrf(covariance)
        _require_definite(factor, status)
        root, _ = lapack.dtrtri(factor, overwrite_c=True)
        return root

    # Both routines work in place. b"U" means upper, and b"N" that the diagonal is not all ones.
    root = np.asfortranarray(np.triu(covariance), float)
    size = byref(c_int(len(root)))
    info = c_int()
    _factorise(b"U", size, root.ctypes.data, size, byref(info))
    _require_definite(root, info.value)
    _invert_triangle(b"U", b"N", size, root.ctypes.data, size, byref(info))
    return root


def _require_definite(factor: Floats, status: int) -> None:
    if status != 0 or not isfinite(factor.trace()):
        raise OutsideDomain("a covariance is not positive definite")
