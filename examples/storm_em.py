"""An algorithm that is not in the paper, as a plug-in.

It applies the STORM estimator (Cutkosky and Orabona 2019) to EM: SPIDER's recursion, with a little
forgetting in place of the outer loop's full pass.

    emtool run --algo examples/storm_em.py:storm_em,spider-em --epochs 20
"""


def storm_em(problem, s):
    forgetting = 1 / problem.inner_steps
    earlier = problem.T(s)
    estimate = problem.s_bar(earlier)
    while True:
        theta, rows = problem.T(s), problem.sample()
        error = estimate - problem.s_bar(earlier, rows)
        estimate = problem.s_bar(theta, rows) + (1 - forgetting) * error
        s, earlier = s + problem.step_size * (estimate - s), theta
        yield s
