"""Plug-ins that are simple enough for a test to know their answers."""


class Shrunk:
    """z ~ N(μ, 1) and y ~ N(z, 1). T is the identity, so the weights show Ŝ itself."""

    def __init__(self, data, components):
        self.y = data

    def initial(self, rng):
        return {"weights": 3 + rng.normal(size=self.y.shape[1])}

    def s_bar(self, theta, rows):
        return (theta["weights"] + rows) / 2

    def T(self, s):
        return {"weights": s}

    def objective(self, theta):
        return ((self.y - theta["weights"]) ** 2).sum(axis=1).mean() / 4


class Drawn(Shrunk):
    s_exact = Shrunk.s_bar

    def s_bar(self, theta, rows, rng):
        return rng.normal(self.s_exact(theta, rows), 0.5**0.5)


def online(problem, s):
    while True:
        s = s + problem.step_size * (problem.s_bar(problem.T(s), problem.sample()) - s)
        yield s
