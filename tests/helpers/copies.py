"""Built-in algorithms, written again as plug-ins."""

import numpy as np

import emtool


@emtool.algorithm(samples=False, opens=True)
def batch_em(problem, s):
    while True:
        s = problem.s_bar(problem.T(s))
        yield s


@emtool.algorithm(nested=False, warmup=False, opens=True)
def online_em(problem, s):
    s = problem.s_bar(problem.T(s))
    while True:
        yield s
        s = s + problem.step_size * (problem.s_bar(problem.T(s), problem.sample()) - s)


def refreshed(problem, stored, theta, batch):
    stored[batch] = problem.s_rows(theta, batch)
    return stored.mean(axis=0)


@emtool.algorithm(nested=False, warmup=False, opens=True)
def incremental_em(problem, s):
    stored = problem.s_rows(problem.T(s))
    s = stored.mean(axis=0)
    while True:
        yield s
        s = s + problem.step_size * (refreshed(problem, stored, problem.T(s), problem.sample()) - s)


@emtool.algorithm(nested=False, opens=True)
def fast_incremental_em(problem, s):
    stored = problem.s_rows(problem.T(s), np.arange(problem.n))
    s = stored.mean(axis=0)
    while True:
        yield s
        theta, (first, second) = problem.T(s), problem.sample_pair()
        control = refreshed(problem, stored, theta, first) - stored[second].mean(axis=0)
        s = s + problem.step_size * (problem.s_bar(theta, second) + control - s)


def nested(problem, s, length, moving_anchor=True, outer_step=True):
    anchor = problem.T(s)
    mean = problem.s_bar(anchor)
    while True:
        yield s
        for _ in range(length()):
            theta, rows = problem.T(s), problem.sample()
            estimate = mean + problem.s_bar(theta, rows) - problem.s_bar(anchor, rows)
            anchor, mean = (theta, estimate) if moving_anchor else (anchor, mean)
            s = s + problem.step_size * (estimate - s)
            yield s
        anchor = problem.T(s)
        mean = problem.s_bar(anchor)
        s = s + outer_step * problem.step_size * (mean - s)


@emtool.algorithm(opens=True)
def sem_vr(problem, s):
    yield from nested(problem, s, lambda: problem.inner_steps - 1, moving_anchor=False)


@emtool.algorithm(opens=True)
def spider_em(problem, s):
    yield from nested(problem, s, lambda: problem.inner_steps - 1)


@emtool.algorithm(opens=True)
def spider_em_pl(problem, s):
    yield from nested(
        problem, s, lambda: problem.rng.integers(1, problem.inner_steps), outer_step=False
    )


@emtool.algorithm(opens=True)
def geom_spider_em(problem, s):
    yield from nested(problem, s, lambda: problem.rng.geometric(1 / (problem.inner_steps - 1)))
