"""What an algorithm declares about itself, built in or plugged in."""

from collections.abc import Callable, Iterable, Mapping
from dataclasses import dataclass
from typing import Any, TypeVar

from emtool.algorithms.tuning import WARMUP

Function = TypeVar("Function", bound=Callable[..., Any])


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
            *["batch_size", "step_size", "step_decay", "replacement", "sweep"] * self.samples,
            *["inner_steps"] * self.nested,
            *WARMUP * self.warms_up,
            *["double_count"] * self.stores_rows,
        ]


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
    samples: whether it uses mini-batches and a step size. If not, it has no loops either.
    nested: whether it uses `inner_steps`.
    warmup: whether `run`'s warm-up applies to it. `compare` tunes one for every algorithm.
    stores_rows: whether it keeps a value for each row.
    opens: whether a plug-in's first yield is Ŝ_0, logged as iteration 0, rather than an update.
    grid: values that `compare` tries for a setting or parameter, beside its usual grid.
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
