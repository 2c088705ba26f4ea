"""Fast incremental EM (Karimi, Wai, Moulines and Lavielle 2019)."""

from collections.abc import Iterator
from typing import Any, NamedTuple

from emtool.algorithms.path import SamplePath
from emtool.algorithms.row_store import RowStore, add_gap, filled_store, refresh
from emtool.algorithms.traits import algorithm
from emtool.kernels.jit import compiled_methods
from emtool.kernels.vectors import copy, move_towards
from emtool.models.base import Core
from emtool.support.arrays import Floats, Indices


@compiled_methods
class FastIncrementalStep(NamedTuple):
    """An iteration of FIEM, which refreshes the store on B and estimates s̄∘T(Ŝ_k) on B′."""

    store: RowStore
    estimate: Floats  # scratch space

    def update_s(
        self, model: Core, s: Floats, theta: Any, batch: Indices, second: Indices, gamma: float
    ) -> None:
        refresh(self.store, model, theta, batch)
        # s̄_B′∘T(Ŝ_k) + V_{k+1}, where V_{k+1} = S̃_{k+1} − b⁻¹ Σ_{i in B′} S_{k+1,i}
        copy(self.estimate, self.store.mean)
        add_gap(self.estimate, self.store, model, theta, second)
        move_towards(s, self.estimate, gamma)


@algorithm("FIEM", nested=False, stores_rows=True)
def fiem(path: SamplePath) -> Iterator[None]:
    """Keep a value for each row, as iEM does, and use those as control variates for Online EM."""
    store = filled_store(path)
    path.s[:] = store.mean  # Ŝ_0 = S̃_0
    yield
    step = FastIncrementalStep(store, path.new_statistic())
    yield from path.iterate(step, paired=True, stored=store.rows)
