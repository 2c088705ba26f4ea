"""What a task and the pool that runs it know of each other."""

from collections.abc import Callable, Iterator, Sequence
from dataclasses import dataclass, field
from threading import Event
from typing import Any, Protocol


@dataclass
class Context:
    """What a task knows of the pool that runs it."""

    threads: int = 1
    """The cores that the task may use."""
    cancel: Event = field(default_factory=Event)
    """The pool sets this event to stop the task."""
    progress: float = 0.0
    """The share of the task that is done, for the progress bar."""

    def checkpoint(self, progress: float) -> None:
        """Note the task's progress, and raise KeyboardInterrupt if the pool has cancelled it."""
        self.progress = progress
        if self.cancel.is_set():
            raise KeyboardInterrupt


Work = Callable[[Any, Any, Context], Any]
"""A function of a task, the data that all tasks share, and a context. It returns the result."""


class Pool(Protocol):
    """A place to run independent tasks: this machine's cores, or a cluster."""

    def map(
        self, work: Work, tasks: Sequence[Any], shared: Any, title: str, interpreted: bool
    ) -> Iterator[tuple[Any, Any]]:
        """Run `work` on each task, and yield (task, result) in the order in which they finish.

        `title` labels the progress bar. `interpreted` says that the tasks run Python code, such as
        a plug-in, and so hold the GIL.
        """
