"""Keeping the time that the compiler takes out of our measurements, and explaining the wait."""

import logging
import threading
import time
from contextlib import nullcontext
from typing import Any

from numba.core import event

try:
    from numba.core.compiler_lock import global_compiler_lock
except ImportError:
    # The lock is private to Numba. Without it, first runs merely report longer times.
    global_compiler_lock = nullcontext()


class _CompileNotice(event.Listener):
    """Explains the wait, once, when one of our kernels is not in the cache."""

    announced = False

    def on_start(self, compilation: Any) -> None:
        # Users' own compilations come here too, and some have no function.
        function = getattr(compilation.data["dispatcher"], "py_func", None)
        module = getattr(function, "__module__", None) or ""
        if not self.announced and module.startswith("emtool."):
            self.announced = True
            logging.getLogger("emtool").info("Compiling kernels for this machine (first use only)")

    def on_end(self, compilation: Any) -> None:
        pass


event.register("numba:compile", _CompileNotice())


class _CompileTimer(event.Listener, threading.local):
    """Adds up, for each thread, the time spent compiling or loading kernels or waiting to."""

    depth = 0  # The compiler's lock is re-entrant, and only the outermost hold is timed.
    started = 0.0
    seconds = 0.0

    def on_start(self, lock: Any) -> None:
        if not self.depth:
            self.started = time.monotonic()
        self.depth += 1

    def on_end(self, lock: Any) -> None:
        self.depth -= 1
        if not self.depth:
            self.seconds += time.monotonic() - self.started


_compile_timer = _CompileTimer()
event.register("numba:compiler_lock", _compile_timer)


def work_clock() -> float:
    """Seconds on a clock that stands still while this thread waits for the compiler."""
    return time.monotonic() - _compile_timer.seconds


def wait_for_compiler() -> None:
    """Pause while another thread compiles. It holds the GIL, which would inflate our times."""
    with global_compiler_lock:
        pass
