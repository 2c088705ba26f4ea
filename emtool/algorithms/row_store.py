"""The per-row values S_i and their running mean S̃, which iEM and FIEM both keep."""

from typing import Any, NamedTuple

from emtool.algorithms.path import SamplePath
from emtool.kernels.jit import inlined
from emtool.kernels.simd import padded
from emtool.kernels.vectors import exchange_stored, overwrite_stored, scale_rows, subtract_stored
from emtool.models.base import Core
from emtool.support.arrays import NO_VALUES, Floats, Indices, aligned_zeros
from emtool.support.machine import require_memory


class RowStore(NamedTuple):
    """Each row's latest statistic S_i, and their mean.

    A statistic is stored as the model's *code* for it, such as the row's g responsibilities.
    """

    rows: Floats  # the code of each S_i: (n, code_width)
    mean: Floats  # S̃
    fresh: Floats  # scratch space for a batch's new codes: (b, code_width), padded
    change: Floats  # the same, for the new codes less the stored ones
    double_count: bool  # whether a row that a batch repeats moves S̃ each time
    shares: Floats  # each row's weight over the mean weight; empty if they are all equal


def filled_store(path: SamplePath) -> RowStore:
    """Fill a new store by a full pass: S_{0,i} = s̄_i∘T(Ŝ_init) and S̃_0 = n⁻¹ Σ S_{0,i}."""
    width = path.model.code_width
    weights = path.model.row_weights
    # Equal observations may share one row, with a weight.
    n_rows = path.model.n if weights is None else len(weights)
    mean = path.new_statistic()
    require_memory(mean.itemsize * n_rows * width, "a value for each row", "leave out iem and fiem")
    rows = aligned_zeros(n_rows, width)
    mean[:] = path.full_pass(rows)
    fresh, change = aligned_zeros(2, padded(path.tuning.batch_size), padded(width))
    shares = NO_VALUES if weights is None else weights / weights.mean()
    return RowStore(rows, mean, fresh, change, path.tuning.double_count, shares)


@inlined
def refresh(store: RowStore, model: Core, theta: Any, batch: Indices) -> None:
    """S_i ← s̄_i(θ) for i in B, and S̃ += n⁻¹ Σ (new S_i − old S_i)."""
    weight = 1 / len(store.rows)
    # A model may have a short cut that does all the rest, and overwrites the stored codes too.
    is_plain = not (store.double_count or len(store.shares))
    if is_plain and model.add_changes(store.mean, weight, theta, store.rows, batch, True):
        return

    model.expect_rows(store.fresh, theta, batch)
    if store.double_count:
        # A row drawn twice moves S̃ twice but is stored once, so S̃ drifts from the mean.
        subtract_stored(store.change, store.fresh, store.rows, batch)
        overwrite_stored(store.rows, store.fresh, batch)
    else:
        exchange_stored(store.change, store.fresh, store.rows, batch)
    if len(store.shares):
        scale_rows(store.change, store.shares, batch)
    model.add_rows(store.mean, weight, store.change, batch)


@inlined
def add_gap(out: Floats, store: RowStore, model: Core, theta: Any, batch: Indices) -> None:
    """out += s̄_B(θ) − b⁻¹ Σ_{i in B} S_i."""
    # A model may have a short cut that does all the rest. Here it must not overwrite the codes.
    if model.add_changes(out, 1 / len(batch), theta, store.rows, batch, False):
        return
    model.expect_rows(store.fresh, theta, batch)
    subtract_stored(store.change, store.fresh, store.rows, batch)
    model.add_rows(out, 1 / len(batch), store.change, batch)
