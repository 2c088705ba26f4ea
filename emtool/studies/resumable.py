"""Mapping work over tasks, without the tasks whose results are already stored."""

from collections.abc import Callable, Sequence
from dataclasses import dataclass, field
from typing import Any

from emtool import __version__
from emtool.running.task import Pool, Work
from emtool.store.documents import Documents
from emtool.support.identity import fingerprint


@dataclass
class Resumable:
    """A pool that stores each task's result, and finds it again instead of repeating the work."""

    pool: Pool
    documents: Documents
    reused: int = 0
    """How many results were found in the folder."""
    _results: dict[str, Any] = field(default_factory=dict)
    """The results met so far, by fingerprint. None stands for one that is still to be computed."""

    def map(
        self,
        work: Work,
        tasks: Sequence[Any],
        shared: Any,
        title: str,
        identity: Callable[[Any], Any],
        interpreted: Callable[[Any], bool] = lambda task: False,
    ) -> list[Any]:
        """Return `work(task, shared, context)` for each task, in order.

        Tasks with equal `identity` are done once. A result is stored under a fingerprint of that
        identity and of `work.__name__`, so renaming `work` loses its stored results. `interpreted`
        says whether a task runs a plug-in, and so holds the GIL.
        """
        names = [fingerprint(work.__name__, identity(task), __version__) for task in tasks]
        self._read_stored(names)
        pending = {
            name: task
            for name, task in zip(names, tasks, strict=True)
            if self._results[name] is None
        }
        name_by_id = {id(task): name for name, task in pending.items()}

        for is_interpreted in (True, False):  # plug-ins first, so that their faults show early
            group = [task for task in pending.values() if interpreted(task) == is_interpreted]
            for task, result in self.pool.map(work, group, shared, title, is_interpreted):
                name = name_by_id[id(task)]
                self._results[name] = result
                self.documents.write(name, "result", result)
        return [self._results[name] for name in names]

    def _read_stored(self, names: Sequence[str]) -> None:
        for name in set(names) - self._results.keys():
            self._results[name] = self.documents.read(name, "result")
            if self._results[name] is not None:
                self.reused += 1
