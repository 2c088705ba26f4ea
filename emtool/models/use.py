"""What a model is built for."""

from threading import Event
from typing import NamedTuple


class Use(NamedTuple):
    """How a model will be used. It may choose its kernels by this."""

    threads: int = 1
    cancel: Event | None = None
    """Once it is set, a pass over the rows stops early."""
    mini_batches: bool = False
    benchmarking: bool = False
    """The run is one of a study, so its statistic and its speed must not depend on the start."""
    careful: bool = False
    """The kernels must lose no digits, whatever θ becomes."""
    single_call: bool = False
    """Batch EM runs in one compiled call, which uses each statistic only once."""
    scoring: bool = False
    """Rows are only scored, and there will be no M-step."""
    alone: bool = False
    """The term is the only one of its family."""
