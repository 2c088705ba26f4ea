"""The design parameters of an algorithm."""

from dataclasses import dataclass

WARMUP = ("warmup_epochs", "warmup_step_size", "warmup_batch_size")
"""The settings of the warm-up, which is Online EM run before the algorithm itself."""
UNIVERSAL_SETTINGS = ("draws", "average")
"""The settings that every algorithm takes, whatever it declares."""
DEFAULT_DRAWS = 10
"""The default number of draws for each row of a Monte Carlo E-step."""


@dataclass(frozen=True)
class Tuning:
    """The settings of a run. An algorithm that does not use one leaves it at its default."""

    batch_size: int = 1  # b
    step_size: float = 1.0  # γ_k = step_size · k^(−step_decay)
    step_decay: float = 0.0
    inner_steps: int = 1  # k_in
    warmup_epochs: float = 0.0  # k_switch
    warmup_step_size: float | None = None  # None: step_size
    warmup_batch_size: int | None = None  # None: batch_size
    replacement: bool = True  # a batch may repeat a row
    sweep: bool = False  # batches go through the shuffled rows in turn, and are not drawn
    double_count: bool = False  # iEM and FIEM count a row twice if a batch repeats it
    draws: int | None = None  # for each row of a Monte Carlo E-step; None: DEFAULT_DRAWS
    average: bool = False  # report the running average of the iterates
