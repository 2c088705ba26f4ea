"""Refusing, in one line, the surroundings in which emtool cannot work."""

import os

from emtool.errors import InputError


def require_support() -> None:
    try:
        import fcntl  # noqa: F401
    except ImportError:
        raise InputError("emtool does not run on Windows itself; run it under WSL") from None
    if os.environ.get("NUMBA_DISABLE_JIT", "").strip() not in ("", "0"):
        raise InputError("emtool's kernels exist only as compiled code; unset NUMBA_DISABLE_JIT")
