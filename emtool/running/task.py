"""What a task and the pool that runs it know of each other."""

from collections.abc import Callable, Iterator, Sequence
from dataclasses import dataclass, field
from threading import Event
from typing import Any, Protocol


@dataclass
class Context:
    """What a task knows of the pool that runs it."""

    threads: int = 1
    cancel: Event = field(default_factory=Event)
    progress: float = 0.0

    def checkpoint(self, progress: float) -> None:
        self.progress = progress
        if self.cancel.is_set():
            raise KeyboardInterrupt


Work = Callable[[Any, Any, Context], Any]
"""(task, what all tasks share, context) → result."""


class Pool(Protocol):
    def map(
        self, work: Work, tasks: Sequence[Any], shared: Any, title: str, interpreted: bool
    ) -> Iterator[tuple[Any, Any]]:
        """Each task with its result, as they finish. `interpreted` tasks hold the GIL."""
