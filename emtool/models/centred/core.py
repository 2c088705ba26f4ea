"""The centred kernels as a `Core`, as a full pass, and as a whole run of batch EM."""

from typing import NamedTuple

from emtool.kernels.jit import compiled_methods, inlined, kernel
from emtool.kernels.system import take_ticket
from emtool.kernels.vectors import clear_rows
from emtool.models.base import CE_COUNT, IN_DOMAIN, M_STEPS
from emtool.models.centred.e_step import add_moved, expect
from emtool.models.centred.layout import Estimates, Form, Outputs, Rows, Scratch
from emtool.models.centred.m_step import maximise
from emtool.support.arrays import Floats, Indices


@kernel
def add_mean(
    core: "CentredCore", out: Floats, weight: float, theta: Floats, batch: Indices
) -> None:
    """out += weight · Σ_{i in batch} s̄_i(θ), for flat `out` and `theta`."""
    table, none = theta.reshape(core.theta_shape), core.none
    expect(
        core.rows, core.form, core.scratch, table, batch, 0, len(batch), none.logs,
        none.posteriors, none, True,
    )  # fmt: skip
    sums = core.scratch.sums
    add_moved(core.form, out.reshape(sums.shape), weight, sums, table, core.origins)


@kernel
def write_codes(core: "CentredCore", out: Floats, theta: Floats, batch: Indices) -> None:
    """out[j] ← s̄_i(θ) for i = batch[j]."""
    clear_rows(out[: len(batch)])
    for j in range(len(batch)):
        add_mean(core, out[j], 1.0, theta, batch[j : j + 1])


@compiled_methods
class CentredCore(NamedTuple):
    """Implements `Core`. A row's code is s̄_i itself: with gaps, its responsibilities do not do."""

    rows: Rows
    form: Form
    scratch: Scratch
    estimates: Estimates
    origins: Floats  # (p, G): a statistic's moments are about these
    theta_shape: tuple[int, int]
    none: Outputs
    counts: Indices

    def m_step(self, theta: Floats, s: Floats) -> int:
        self.counts[M_STEPS] += 1
        table, moments = theta.reshape(self.theta_shape), s.reshape(self.scratch.sums.shape)
        return maximise(self.form, self.estimates, table, moments, self.origins)

    def add_s_bar(self, out: Floats, theta: Floats, batch: Indices) -> None:
        self.counts[CE_COUNT] += len(batch)
        add_mean(self, out, 1 / len(batch), theta, batch)

    def add_s_bar_change(self, out: Floats, theta: Floats, earlier: Floats, batch: Indices) -> None:
        self.counts[CE_COUNT] += 2 * len(batch)
        add_mean(self, out, 1 / len(batch), theta, batch)
        add_mean(self, out, -1 / len(batch), earlier, batch)

    def expect_rows(self, out: Floats, theta: Floats, batch: Indices) -> None:
        self.counts[CE_COUNT] += len(batch)
        write_codes(self, out, theta, batch)

    def add_rows(self, out: Floats, weight: float, codes: Floats, batch: Indices) -> None:
        for j in range(len(batch)):
            for k in range(len(out)):
                out[k] += weight * codes[j, k]

    def look_ahead(self, batch: Indices, stored: Floats) -> None:
        pass


@kernel
def sum_segments(
    core: CentredCore,
    theta: Floats,
    bounds: Indices,
    next_segment: Indices,
    sums: Floats,
    log_sums: Floats,
    weights: Floats,
    out: Outputs,
) -> None:
    """As the function of this name in kernels/e_step.py."""
    rows, scratch, given = core.rows, core.scratch, core.none.posteriors
    for _ in range(len(bounds)):
        k = take_ticket(next_segment)
        if k >= len(bounds) - 1:
            return
        log_sums[k] = expect(
            rows, core.form, scratch, theta, rows.order, bounds[k], bounds[k + 1], weights, given,
            out, len(sums) > 0,
        )[0]  # fmt: skip
        if len(sums):
            clear_rows(sums[k])
            add_moved(core.form, sums[k], 1.0, scratch.sums, theta, core.origins)


@inlined
def _pass(
    core: CentredCore, theta: Floats, given: Floats, total: float, out: Outputs
) -> tuple[float, float]:
    """scratch.sums ← s̄(θ) about θ's means, which become the origins."""
    rows, sums = core.rows, core.scratch.sums
    n = len(rows.single) + len(rows.double)
    log_sum, peak_sum = expect(
        rows, core.form, core.scratch, theta, rows.order, 0, n, rows.weights, given, out, True
    )
    for k in range(core.form.g):
        for row in range(len(sums)):
            sums[row, k] /= total
        for j in range(core.form.p):
            core.origins[j, k] = theta[1 + j, k]
    return log_sum / total, peak_sum / total


@kernel
def batch_em(
    core: CentredCore,
    theta: Floats,
    given: Floats,
    total: float,
    tol: float,
    history: Floats,
    out: Outputs,
) -> tuple[int, int, float]:
    """EM on one thread, until a step changes the likelihood by under `tol` or `history` is full.

    `given` responsibilities, if any, make the start. θ ends as that of the last likelihood. Returns
    T's status, the number of likelihoods, and the last one with each row given to one component.
    """
    form, sums, classified, status = core.form, core.scratch.sums, 0.0, IN_DOMAIN
    for _ in range(2 if len(given) else 0):  # first the means, and then the moments about them
        _pass(core, theta, given, total, core.none)
        status = maximise(form, core.estimates, theta, sums, core.origins)
    if status != IN_DOMAIN:
        return status, 0, classified
    count = 0
    while count < len(history) and (
        count < 2 or abs(history[count - 1] - history[count - 2]) >= tol
    ):
        status = maximise(form, core.estimates, theta, sums, core.origins) if count else status
        if status != IN_DOMAIN:
            return status, count, classified
        history[count], classified = _pass(core, theta, core.none.posteriors, total, core.none)
        count += 1
    if len(out.logs):
        _pass(core, theta, core.none.posteriors, total, out)
    return IN_DOMAIN, count, classified
