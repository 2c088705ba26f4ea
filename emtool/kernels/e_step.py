"""The E-step of a Gaussian mixture, on a mini-batch or on a range of rows, block by block."""

from math import log

from emtool.kernels.blocks import (
    BLOCK,
    Block,
    Features,
    accumulate,
    load_range,
    load_rows,
    responsibilities,
    rows_at_once,
    settle,
)
from emtool.kernels.jit import inlined, kernel
from emtool.kernels.simd import LANES, lane, lane_sum, load, splat, store
from emtool.kernels.system import take_ticket
from emtool.kernels.transposes import transpose
from emtool.kernels.vectors import clear_rows
from emtool.support.arrays import Floats, Indices


@kernel
def add_mean(features: Features, block: Block, out: Floats, theta: Floats, batch: Indices) -> None:
    """out += s̄_B(θ)."""
    for start in range(0, len(batch), rows_at_once(block)):
        rows = batch[start : start + rows_at_once(block)]
        load_rows(features, block, rows)
        responsibilities(features, block, theta, len(rows), 1 / len(batch), block.posterior)
        accumulate(features, block, len(rows), out)
    settle(features, block, out)


@kernel
def add_mean_change(
    features: Features, block: Block, out: Floats, theta: Floats, earlier: Floats, batch: Indices
) -> None:
    """out += s̄_B(θ) − s̄_B(θ_earlier). Both terms share one gather and one product."""
    new, old = block.posterior, block.other_posterior
    for start in range(0, len(batch), rows_at_once(block)):
        rows = batch[start : start + rows_at_once(block)]
        load_rows(features, block, rows)
        responsibilities(features, block, theta, len(rows), 1 / len(batch), new)
        responsibilities(features, block, earlier, len(rows), 1 / len(batch), old)
        for component in range(features.g):
            for r in range(0, len(rows), LANES):
                store(new, component, r, load(new, component, r) - load(old, component, r))
        accumulate(features, block, len(rows), out)
    settle(features, block, out)


@kernel
def posteriors(
    features: Features, block: Block, out: Floats, theta: Floats, batch: Indices
) -> None:
    """out[j, ℓ] = p(ℓ | row batch[j]; θ). Both axes of `out` are padded to whole vectors."""
    for start in range(0, len(batch), BLOCK):
        rows = batch[start : start + BLOCK]
        load_rows(features, block, rows)
        responsibilities(features, block, theta, len(rows), 1.0, block.posterior)
        for r in range(0, len(rows), LANES):
            for component in range(0, features.g, LANES):
                transpose(out, start + r, component, block.posterior, component, r)


@kernel
def add_weighted(
    features: Features,
    block: Block,
    out: Floats,
    weight: float,
    values: Floats,
    batch: Indices,
    loaded: bool,
) -> None:
    """out += weight · Σ_j values[j] × (features of row batch[j]), with `values` padded as above.

    `loaded` says that this batch was the last to pass through the block.
    """
    scaled = block.posterior
    for start in range(0, len(batch), BLOCK):
        rows = batch[start : start + BLOCK]
        if not loaded or len(batch) > BLOCK:
            load_rows(features, block, rows)
        for r in range(0, len(rows), LANES):
            for component in range(0, features.g, LANES):
                transpose(scaled, component, r, values, start + r, component)
            for component in range(features.g):
                store(scaled, component, r, load(scaled, component, r) * splat(weight))
        accumulate(features, block, len(rows), out)
    settle(features, block, out)


@inlined
def _sum_of_log_normalisers(normalisers: Floats, count: int) -> float:
    # Each factor lies in [1, g], so a lane's product is safe, and few logarithms are needed.
    whole = count - count % LANES
    peaks, totals = splat(0.0), splat(1.0)
    for r in range(0, whole, LANES):
        peaks, totals = peaks + load(normalisers, 0, r), totals * load(normalisers, 1, r)
    result, product = lane_sum(peaks), 1.0
    for r in range(whole, count):
        result, product = result + normalisers[0, r], product * normalisers[1, r]
    for k in range(LANES):
        if product > 1e100:
            result, product = result + log(product), 1.0
        product *= lane(totals, k)
    return result + log(product)


@kernel
def sum_segments(
    features: Features,
    block: Block,
    theta: Floats,
    bounds: Indices,
    next_segment: Indices,
    sums: Floats,
    log_sums: Floats,
    row_posteriors: Floats,
    row_logs: Floats,
) -> None:
    """Claim segments bounds[k]:bounds[k + 1] until none is left, and sum each by itself.

    sums[k] gets Σ s̄_i(θ) and log_sums[k] the sum of the rows' log-sum-exps. The rows' own values
    go to `row_posteriors` (n, g) and `row_logs` (n). An empty output, or `sums`, is skipped.
    """
    for _ in range(len(bounds)):
        k = take_ticket(next_segment)
        if k >= len(bounds) - 1:
            return
        if len(sums):
            clear_rows(sums[k])
        log_sum = 0.0
        for start in range(bounds[k], bounds[k + 1], rows_at_once(block)):
            count = load_range(features, block, start, bounds[k + 1])
            responsibilities(features, block, theta, count, 1.0, block.posterior)
            if len(sums):
                accumulate(features, block, count, sums[k])
            log_sum += _sum_of_log_normalisers(block.normalisers, count)
            if len(row_posteriors):
                for r in range(count):
                    for component in range(features.g):
                        row_posteriors[start + r, component] = block.posterior[component, r]
            if len(row_logs):
                for r in range(count):
                    row_logs[start + r] = block.normalisers[0, r] + log(block.normalisers[1, r])
        if len(sums):
            settle(features, block, sums[k])
        log_sums[k] = log_sum
