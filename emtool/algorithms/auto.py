"""The method behind `fit`. It has no settings, and takes back a step that does harm.

Online EM first covers the long way towards an optimum, where sampling noise does not matter. Each
later round extrapolates from the last few exact passes, runs SPIDER-EM's inner loop from there,
and makes the next exact pass. With too few rows for sampling, an EM step replaces the inner loop.

Distances are in EM steps: k iterations with step size γ cover γk of them.
"""

from collections.abc import Iterator
from math import ceil, inf, sqrt

from emtool.algorithms.online_em import OnlineStep
from emtool.algorithms.path import Evaluation, SamplePath
from emtool.algorithms.secants import Secants
from emtool.algorithms.spider_em import SpiderStep
from emtool.algorithms.traits import algorithm
from emtool.algorithms.tuning import Tuning
from emtool.errors import OutsideDomain
from emtool.support.arrays import Floats

_LEAST_ROWS = 10_000
_LEAST_BATCHES = 30
_ONLINE_STEP_SIZE = 0.25
_ROWS_PER_NUMBER = 8
_WORTHWHILE = 6
_LOOP_SHARE = 0.15
_LONGEST_LOOP = 300
# An inner loop on m rows that covers τ EM steps gathers a relative error of about τ·√(q/m), for q
# numbers in Ŝ. A small Ŝ gains little, as the few slow directions then decide.
_USUAL_NUMBERS = 225
_SHORTEST_LOOP = 2.5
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
    """At most three epochs of Online EM, unless they would starve a component of rows."""
    size = batch_size(path.model.n, path.model.least_batch)
    steps = min(ceil(path.model.n / size), _LONGEST_LOOP) if size else 0
    # Online EM remembers about 2b/γ rows, which must be several for each number in Ŝ.
    first = min(_ONLINE_STEP_SIZE, 2 * size / (_ROWS_PER_NUMBER * len(path.model.to_paper(path.s))))
    for step_size in (first, first / 2, first / 4):
        if step_size * steps < _WORTHWHILE or _starves(path, size):
            return
        before = path.s.copy()
        path.retune(Tuning(size, step_size))
        try:
            for _ in path.iterate(OnlineStep(path.new_statistic()), steps):
                path.model.T(path.s)  # a monitor must never be shown a point outside the domain
                yield
            if _starves(path, size):
                raise OutsideDomain("a component all but vanished")
        except OutsideDomain as error:
            path.s[:] = before
            path.retreats.append(f"{error} in Online EM; went back with half the step size")


def _starves(path: SamplePath, size: int) -> bool:
    weights = path.T(path.s).parameters.get("weights")
    return weights is not None and bool(weights.min() * size < 1)


def refine(path: SamplePath) -> Iterator[None]:
    """Yields after each round, with the best point so far in `path.latest`."""
    n = path.model.n
    size = batch_size(path.model.n, path.model.least_batch)
    steps = min(ceil(_LOOP_SHARE * n / size), _LONGEST_LOOP) if size else 0
    numbers = max(_USUAL_NUMBERS, len(path.model.to_paper(path.s)))
    distance = longest = min(sqrt(steps * size / numbers), steps / 2)
    reach = 2 * max(1.0, distance)
    here = path.pass_at(path.s)
    secants = Secants(path.model, here)
    passes = path.full_passes - 1
    while True:
        path.s[:] = here.s
        path.latest = here
        path.count_outer_step(path.full_passes - passes)
        yield
        passes = path.full_passes
        if reach < 1:  # nothing else helps
            here = path.pass_at(here.full.s_bar)
            reach = 2.0
            secants.add(here)
            continue
        s, h, used = _proposal(path, secants, here, reach)
        try:
            if distance > _SHORTEST_LOOP:
                path.retune(Tuning(size, distance / steps))
                there = _inner_loop(path, s, h, steps)
            else:
                there = path.pass_at(s + h)
            secants.add(there)
            fall = here.neg_w - there.neg_w
            if fall <= _ROUNDING * abs(here.neg_w):
                here = there
                reach = min(2 * max(used, reach / 2), 1e6)
                distance = min(1.3 * distance, longest)
                continue
            trouble = f"the log-likelihood fell by {fall:.2g}"
        except OutsideDomain as error:
            trouble = str(error)
        reach = used / 4
        distance = distance / 2
        path.retreats.append(f"{trouble}; went back to the last good point with a shorter step")


def _proposal(
    path: SamplePath, secants: Secants, here: Evaluation, reach: float
) -> tuple[Floats, Floats, float]:
    """The farthest extrapolation within the domain of T. Finding it costs M-steps only."""
    while reach >= 1:
        s, h, used = secants.extrapolated(here, reach)
        try:
            path.T(s + h)
            path.T(s)
            return s, h, used
        except OutsideDomain:
            reach = used / 2
    return here.s, here.h, 4.0


def _inner_loop(path: SamplePath, s: Floats, h: Floats, steps: int) -> Evaluation:
    """SPIDER-EM's, from a point whose mean field is predicted rather than measured."""
    step = SpiderStep(path.new_statistic(), path.T(s).packed.copy())
    path.s[:] = s
    step.estimate[:] = s + h
    pauses = path.pause_ce, path.pause_rows, path.pause_iteration
    path.pause_ce = path.pause_rows = path.pause_iteration = inf
    try:
        for _ in path.iterate(step, steps):
            pass
    finally:
        path.pause_ce, path.pause_rows, path.pause_iteration = pauses
    return path.pass_at(step.estimate)
