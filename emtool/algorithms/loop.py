"""The compiled loop around an algorithm's mini-batch iteration."""

from typing import Any, Protocol

from emtool.algorithms.average import add_iterate
from emtool.kernels.jit import inlined, kernel
from emtool.kernels.system import now
from emtool.models.base import IN_DOMAIN, Core
from emtool.support.arrays import Floats, Indices

# Prefetching runs one batch ahead, or about this many rows ahead if batches are smaller.
_ROWS_AHEAD = 8


class Step(Protocol):
    """One iteration of an algorithm's box: a NamedTuple of the arrays that it keeps."""

    def update_s(
        self, model: Core, s: Floats, theta: Any, batch: Indices, second: Indices, gamma: float
    ) -> None:
        """Ŝ_k → Ŝ_{k+1} in place, given θ = T(Ŝ_k), the batches B and B′, and γ_{k+1}."""


@inlined
def step_size_at(k: int, step_size: float, decay: float) -> float:
    """γ_k = step_size · k^(−decay), for k from 1."""
    return step_size * float(k) ** -decay if decay else step_size


def advance(
    step: Step,
    model: Core,
    s: Floats,
    theta: Any,
    batches: Indices,
    second_batches: Indices,
    schedule: tuple[int, float, float],
    stored: Floats,
    average: Floats,
    n_averaged: int,
    watch: Any,
) -> tuple[int, int, float]:
    """Do an iteration for each batch, until T fails or `watch` is triggered.

    `s` and `theta` are updated in place. `batches` and `second_batches` are (iterations, b).
    `schedule` holds the iterations so far, the step size and its decay. `stored` is the step's
    per-row store, for prefetching. `average`, unless empty, is the running average of `n_averaged`
    iterates, and takes in the new ones. `watch`, unless None, is shown each reported iterate.

    Returns the iterations done, T's status, and the seconds taken.
    """
    started = now()
    iteration, step_size, decay = schedule
    lead = max(1, _ROWS_AHEAD // batches.shape[1])
    reported = average if len(average) else s
    for k in range(len(batches)):
        coming = k + lead
        if coming < len(batches):
            model.look_ahead(batches[coming], stored)
            if second_batches[coming, 0] != batches[coming, 0]:  # B′ is not just B again
                model.look_ahead(second_batches[coming], stored)

        status = model.m_step(theta, s)
        if status != IN_DOMAIN:
            return k, status, now() - started
        gamma = step_size_at(iteration + k + 1, step_size, decay)
        step.update_s(model, s, theta, batches[k], second_batches[k], gamma)

        if len(average):
            add_iterate(average, s, n_averaged + k + 1)
        if watch is not None and watch.is_triggered(model, reported):
            return k + 1, IN_DOMAIN, now() - started
    return len(batches), IN_DOMAIN, now() - started


# `advance` itself stays plain Python, for models whose core is not compiled.
compiled_advance = kernel(advance)
