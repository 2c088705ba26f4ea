"""Refusing, in one line, the surroundings in which emtool cannot work."""

import os
from collections.abc import Iterator
from contextlib import contextmanager

from emtool.errors import InputError


def require_support() -> None:
    """Refuse to go on under Windows, or with Numba's compiler turned off."""
    try:
        import fcntl  # noqa: F401
    except ImportError:
        raise InputError("emtool does not run on Windows itself; run it under WSL") from None
    if os.environ.get("NUMBA_DISABLE_JIT", "").strip() not in ("", "0"):
        raise InputError("emtool's kernels exist only as compiled code; unset NUMBA_DISABLE_JIT")


@contextmanager
def needing_dask() -> Iterator[None]:
    """Explain a failed import of Dask, which is an optional dependency."""
    try:
        yield
    except ImportError:
        raise InputError("--scheduler needs Dask; install emtool with the extra [dask]") from None
