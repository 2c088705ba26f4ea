"""The method behind `fit`. It has no settings, and takes back a step that does harm.

Online EM first covers the long way towards an optimum, where sampling noise does not matter. Each
later round extrapolates from the last few exact passes, runs SPIDER-EM's inner loop from there,
and makes the next exact pass. With too few rows for sampling, an EM step replaces the inner loop.

Distances are in EM steps: k iterations with step size γ cover γk of them.
"""

from collections.abc import Iterator
from math import ceil, inf, sqrt

from emtool.algorithms.online_em import OnlineStep
from emtool.algorithms.path import Evaluation, Path
from emtool.algorithms.secants import Secants
from emtool.algorithms.spider_em import SpiderStep
from emtool.algorithms.traits import algorithm
from emtool.algorithms.tuning import Tuning
from emtool.arrays import Floats
from emtool.errors import OutsideDomain

_LEAST_ROWS, _LEAST_BATCHES = 10_000, 30
_ONLINE_STEP_SIZES = (0.25, 0.125, 0.0625)
_LOOP_SHARE, _LONGEST_LOOP = 0.15, 300
# An inner loop on m rows that covers τ EM steps gathers a relative error of about τ/√m.
_LOOP_ERROR = 1 / 15
_ROUNDING = 1e-13


@algorithm("auto", samples=False)
def auto(path: Path) -> Iterator[None]:
    yield
    yield from explore(path)
    yield from refine(path)


def batch_size(n: int, least: int) -> int:
    """The paper's ⌈√n⌉ or the model's least, whichever is more; 0 if sampling does not pay."""
    size = max(ceil(sqrt(n)), least)
    return size if n >= max(_LEAST_ROWS, _LEAST_BATCHES * size) else 0


def explore(path: Path) -> Iterator[None]:
    """At most three epochs of Online EM, unless a component is so rare that it would starve."""
    size = batch_size(path.model.n, path.model.least_batch)
    for step_size in _ONLINE_STEP_SIZES if size else ():
        weights = path.T(path.s).parameters.get("weights")
        if weights is not None and weights.min() * size < 1:
            return
        before, steps = path.s.copy(), min(ceil(path.model.n / size), _LONGEST_LOOP)
        path.retune(Tuning(size, step_size))
        try:
            for _ in path.iterate(OnlineStep(path.new_statistic()), steps):
                path.model.T(path.s)  # a monitor must never be shown a point outside the domain
                yield
        except OutsideDomain as error:
            path.s[:] = before
            path.retreats.append(f"{error} in Online EM; went back with half the step size")


def refine(path: Path) -> Iterator[None]:
    """Yields after each round, with the best point so far in `path.latest`."""
    n, size = path.model.n, batch_size(path.model.n, path.model.least_batch)
    steps = min(ceil(_LOOP_SHARE * n / size), _LONGEST_LOOP) if size else 0
    distance = longest = min(_LOOP_ERROR * sqrt(steps * size), steps / 2)
    reach, here = 2 * max(1.0, distance), path.pass_at(path.s)
    secants, passes = Secants(path.model, here), path.full_passes - 1
    while True:
        path.s[:], path.latest = here.s, here
        path.count_outer_step(path.full_passes - passes)
        yield
        passes = path.full_passes
        if reach < 1:  # nothing else helps
            here, reach = path.pass_at(here.full.s_bar), 2.0
            secants.add(here)
            continue
        s, h, used = secants.extrapolated(here, reach)
        try:
            if distance > 1.5:
                path.retune(Tuning(size, distance / steps))
                there = _inner_loop(path, s, h, steps)
            else:
                there = path.pass_at(s + h)
            secants.add(there)
            fall = here.neg_w - there.neg_w
            if fall <= _ROUNDING * abs(here.neg_w):
                here, reach, distance = there, min(2 * reach, 1e6), min(1.3 * distance, longest)
                continue
            trouble = f"the log-likelihood fell by {fall:.2g}"
        except OutsideDomain as error:
            trouble = str(error)
        reach, distance = used / 4, distance / 2
        path.retreats.append(f"{trouble}; went back to the last good point with a shorter step")


def _inner_loop(path: Path, s: Floats, h: Floats, steps: int) -> Evaluation:
    """SPIDER-EM's, from a point whose mean field is predicted rather than measured."""
    step = SpiderStep(path.new_statistic(), path.T(s).packed.copy())
    path.s[:], step.estimate[:] = s, s + h
    pauses = path.pause_ce, path.pause_rows, path.pause_iteration
    path.pause_ce = path.pause_rows = path.pause_iteration = inf
    try:
        for _ in path.iterate(step, steps):
            pass
    finally:
        path.pause_ce, path.pause_rows, path.pause_iteration = pauses
    return path.pass_at(step.estimate)
