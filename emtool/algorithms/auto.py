"""The method behind `fit`. It has no settings, and takes back a step that does harm.

Online EM first covers the long way towards an optimum, where sampling noise does not matter. Each
later round extrapolates from the last few exact passes, runs SPIDER-EM's inner loop from there,
and makes the next exact pass. With too few rows for sampling, an EM step replaces the inner loop.

Distances are in EM steps: k iterations with step size γ cover γk of them.
"""

from collections.abc import Iterator
from contextlib import contextmanager
from math import ceil, inf, sqrt

from emtool.algorithms.online_em import OnlineStep
from emtool.algorithms.path import Evaluation, SamplePath
from emtool.algorithms.secants import Extrapolation, Secants
from emtool.algorithms.spider_em import SpiderStep
from emtool.algorithms.traits import algorithm
from emtool.algorithms.tuning import Tuning
from emtool.errors import OutsideDomain

# Sampling pays only if the data have this many rows, and fill this many batches.
_LEAST_ROWS = 10_000
_LEAST_BATCHES = 30
# No stage of Online EM, and no inner loop, has more iterations than this.
_MOST_ITERATIONS = 300

_LARGEST_ONLINE_STEP_SIZE = 0.25
# Online EM remembers about 2b/γ rows, which must be this many for each number in Ŝ.
_ROWS_PER_NUMBER = 8
# A stage of Online EM is worth running only if it covers this many EM steps.
_LEAST_ONLINE_DISTANCE = 6

# An inner loop samples this share of the rows.
_LOOP_SHARE = 0.15
# An inner loop on m rows that covers τ EM steps gathers a relative error of about τ·√(q/m), for q
# numbers in Ŝ. A small Ŝ gains little, as the few slow directions then decide. So q counts as at
# least this.
_LEAST_NUMBERS = 225
# An inner loop that would cover no more than this is replaced by an EM step.
_LEAST_LOOP_DISTANCE = 2.5
# A good round lengthens the next inner loop's distance by this factor.
_LOOP_GROWTH = 1.3

# The reach is the most EM steps that an extrapolation may cover along any direction.
_LONGEST_REACH = 1e6
# A round that cannot extrapolate counts as having used this reach.
_REACH_WITHOUT_EXTRAPOLATION = 4.0
# A relative fall in the log-likelihood of up to this much is put down to rounding.
_ROUNDING = 1e-13


@algorithm("auto", samples=False)
def auto(path: SamplePath) -> Iterator[None]:
    yield
    yield from explore(path)
    yield from refine(path)


def batch_size(n: int, least: int) -> int:
    """The paper's ⌈√n⌉ or the model's least, whichever is more; 0 if sampling does not pay."""
    size = max(ceil(sqrt(n)), least)
    return size if n >= max(_LEAST_ROWS, _LEAST_BATCHES * size) else 0


def explore(path: SamplePath) -> Iterator[None]:
    """Run up to three stages of Online EM, each an epoch at most, halving the step size each time.

    A stage is taken back if it leaves the domain of T, or starves a component of rows.
    """
    n = path.model.n
    b = batch_size(n, path.model.least_batch)
    iterations = min(ceil(n / b), _MOST_ITERATIONS) if b else 0
    q = len(path.model.to_paper(path.s))
    first_step_size = min(_LARGEST_ONLINE_STEP_SIZE, 2 * b / (_ROWS_PER_NUMBER * q))

    for step_size in (first_step_size, first_step_size / 2, first_step_size / 4):
        if step_size * iterations < _LEAST_ONLINE_DISTANCE or _starves_a_component(path, b):
            return
        s_before = path.s.copy()
        path.retune(Tuning(b, step_size))
        try:
            for _ in path.iterate(OnlineStep(path.new_statistic()), iterations):
                # T raises outside its domain, and a monitor must never be shown such a point.
                path.model.T(path.s)
                yield
            if _starves_a_component(path, b):
                raise OutsideDomain("a component all but vanished")
        except OutsideDomain as error:
            path.s[:] = s_before
            path.retreats.append(f"{error} in Online EM; went back with half the step size")


def _starves_a_component(path: SamplePath, b: int) -> bool:
    """Whether, at T(Ŝ), some component can expect less than one row in a batch of b."""
    weights = path.T(path.s).parameters.get("weights")
    return weights is not None and bool(weights.min() * b < 1)


def refine(path: SamplePath) -> Iterator[None]:
    """Make rounds of an extrapolation, an inner loop and an exact pass, for ever.

    A good round lengthens the extrapolation's reach and the inner loop's distance. A round that
    loses likelihood, or leaves the domain of T, is taken back and shortens both.

    Yields before the first round and after each, with the best point so far in `path.latest`.
    """
    n = path.model.n
    b = batch_size(n, path.model.least_batch)
    iterations = min(ceil(_LOOP_SHARE * n / b), _MOST_ITERATIONS) if b else 0
    q = max(_LEAST_NUMBERS, len(path.model.to_paper(path.s)))
    longest_distance = min(sqrt(iterations * b / q), iterations / 2)
    distance = longest_distance
    reach = 2 * max(1.0, distance)

    passes_before = path.full_passes
    current = path.pass_at(path.s)
    secants = Secants(path.model, current)
    while True:
        path.s[:] = current.s
        path.latest = current
        path.count_outer_step(path.full_passes - passes_before)
        yield
        passes_before = path.full_passes

        if reach < 1:  # Nothing else helps, so take a plain EM step.
            current = path.pass_at(current.full.s_bar)
            reach = 2.0
            secants.add(current)
            continue

        proposal = _propose(path, secants, current, reach)
        try:
            if distance > _LEAST_LOOP_DISTANCE:
                path.retune(Tuning(b, distance / iterations))
                candidate = _run_inner_loop(path, proposal, iterations)
            else:
                candidate = path.pass_at(proposal.s + proposal.h)
            secants.add(candidate)
            fall = current.neg_w - candidate.neg_w
            if fall <= _ROUNDING * abs(current.neg_w):
                current = candidate
                reach = min(2 * max(proposal.reach, reach / 2), _LONGEST_REACH)
                distance = min(_LOOP_GROWTH * distance, longest_distance)
                continue
            trouble = f"the log-likelihood fell by {fall:.2g}"
        except OutsideDomain as error:
            trouble = str(error)

        reach = min(reach, proposal.reach) / 4
        distance = distance / 2
        path.retreats.append(f"{trouble}; went back to the last good point with a shorter step")


def _propose(
    path: SamplePath, secants: Secants, current: Evaluation, reach: float
) -> Extrapolation:
    """Find the farthest extrapolation within the domain of T. That costs M-steps only."""
    while reach >= 1:
        proposal = secants.extrapolate(current, reach)
        try:
            path.T(proposal.s + proposal.h)
            path.T(proposal.s)
            return proposal
        except OutsideDomain:
            reach = proposal.reach / 2
    return Extrapolation(current.s, current.h, _REACH_WITHOUT_EXTRAPOLATION)


def _run_inner_loop(path: SamplePath, start: Extrapolation, iterations: int) -> Evaluation:
    """Run SPIDER-EM's inner loop, and make an exact pass at its last estimate of s̄∘T(Ŝ).

    The mean field at the start is predicted rather than measured, so no pass opens the loop.
    """
    step = SpiderStep(estimate=path.new_statistic(), previous=path.T(start.s).packed.copy())
    path.s[:] = start.s
    step.estimate[:] = start.s + start.h
    with _without_pauses(path):
        for _ in path.iterate(step, iterations):
            pass
    return path.pass_at(step.estimate)


@contextmanager
def _without_pauses(path: SamplePath) -> Iterator[None]:
    """Lift the limits at which `path.iterate` pauses for a monitor, and restore them afterwards."""
    pause_ce = path.pause_ce
    pause_rows = path.pause_rows
    pause_iteration = path.pause_iteration
    path.pause_ce = inf
    path.pause_rows = inf
    path.pause_iteration = inf
    try:
        yield
    finally:
        path.pause_ce = pause_ce
        path.pause_rows = pause_rows
        path.pause_iteration = pause_iteration
