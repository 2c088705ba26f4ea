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
    pool: Pool
    documents: Documents
    reused: int = 0
    _seen: dict[str, Any] = field(default_factory=dict)

    def map(
        self,
        work: Work,
        tasks: Sequence[Any],
        shared: Any,
        title: str,
        identity: Callable[[Any], Any],
        interpreted: Callable[[Any], bool] = lambda task: False,
    ) -> list[Any]:
        """The results, in order. Tasks with equal `identity` are done once."""
        names = [fingerprint(work.__name__, identity(task), __version__) for task in tasks]
        results = self._seen
        for name in set(names) - results.keys():
            results[name] = self.documents.read(name, "result")
            self.reused += results[name] is not None
        pending = {n: task for n, task in zip(names, tasks, strict=True) if results[n] is None}
        name_of = {id(task): name for name, task in pending.items()}
        for slow in (True, False):  # plug-ins first, so that their faults show early
            group = [task for task in pending.values() if interpreted(task) == slow]
            for task, result in self.pool.map(work, group, shared, title, slow):
                results[name_of[id(task)]] = result
                self.documents.write(name_of[id(task)], "result", result)
        return [results[name] for name in names]
