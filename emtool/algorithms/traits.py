"""What an algorithm declares about itself, built in or plugged in."""

from collections.abc import Callable, Iterable, Mapping
from dataclasses import dataclass
from typing import Any, TypeVar

Function = TypeVar("Function", bound=Callable[..., Any])

SAMPLING_GRID = {
    "batch_size": ("sqrt(n)/2", "sqrt(n)", "2*sqrt(n)"),
    "step_size": (0.01, 0.03, 0.1, 0.3, 0.9),
}
LOOP_GRID = {"inner_steps": ("1+n/b/10", "1+n/b/3", "1+n/b")}


@dataclass(frozen=True)
class Traits:
    label: str = ""
    samples: bool = True
    nested: bool = True
    warms_up: bool = True
    stores_rows: bool = False
    opens: bool = False
    grid: Mapping[str, Iterable[Any]] | None = None

    @property
    def settings(self) -> list[str]:
        """The fields of `Tuning` that a run of it reads."""
        return [
            *["batch_size", "step_size", "step_decay", "replacement"] * self.samples,
            *["inner_steps"] * self.nested,
            *["warmup_epochs", "warmup_step_size"] * self.warms_up,
            *["double_count"] * self.stores_rows,
        ]

    @property
    def tuning_grid(self) -> Mapping[str, Iterable[Any]]:
        if self.grid is not None:
            return self.grid
        return SAMPLING_GRID | (LOOP_GRID if self.nested else {}) if self.samples else {}


def algorithm(
    label: str = "",
    *,
    samples: bool = True,
    nested: bool = True,
    warmup: bool = True,
    stores_rows: bool = False,
    opens: bool = False,
    grid: Mapping[str, Iterable[Any]] | None = None,
) -> Callable[[Function], Function]:
    """Declare the decorated algorithm. Its keyword arguments are its own parameters.

    label: its name in figures.
    samples: whether it uses mini-batches and a step size. If not, it has no loops or warm-up.
    nested: whether it uses `inner_steps`.
    warmup: whether Online EM may run before it.
    stores_rows: whether it keeps a value for each row.
    opens: whether a plug-in's first yield is Ŝ_0, logged as iteration 0, rather than an update.
    grid: the values that `compare` tries for each setting or parameter.
    """
    if not isinstance(label, str):
        raise TypeError("write @emtool.algorithm(...), with the brackets")
    traits = Traits(
        label, samples, samples and nested, samples and warmup, stores_rows, opens, grid
    )

    def declare(function: Function) -> Function:
        function.emtool_traits = traits  # type: ignore[attr-defined]
        return function

    return declare


def declared_traits(function: Callable[..., Any]) -> Traits | None:
    return getattr(function, "emtool_traits", None)
