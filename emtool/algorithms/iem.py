"""Incremental EM (Neal and Hinton 1998)."""

from collections.abc import Iterator
from typing import Any, NamedTuple

from emtool.algorithms.path import SamplePath
from emtool.algorithms.row_store import RowStore, filled_store, refresh
from emtool.algorithms.traits import algorithm
from emtool.kernels.jit import compiled_methods
from emtool.kernels.vectors import move_towards
from emtool.models.base import Core
from emtool.support.arrays import Floats, Indices


@compiled_methods
class IncrementalStep(NamedTuple):
    """An iteration of iEM, which refreshes the store on B and moves Ŝ towards the store's mean."""

    store: RowStore

    def update_s(
        self, model: Core, s: Floats, theta: Any, batch: Indices, second: Indices, gamma: float
    ) -> None:
        refresh(self.store, model, theta, batch)
        move_towards(s, self.store.mean, gamma)  # Ŝ_{k+1} = Ŝ_k + γ (S̃_{k+1} − Ŝ_k)


@algorithm("iEM", nested=False, warmup=False, stores_rows=True, grid={"step_size": (1,)})
def iem(path: SamplePath) -> Iterator[None]:
    """Keep each row's latest s̄_i, and let their mean S̃ stand in for the full E-step."""
    store = filled_store(path)
    path.s[:] = store.mean  # Ŝ_0 = S̃_0
    yield
    yield from path.iterate(IncrementalStep(store), stored=store.rows)
