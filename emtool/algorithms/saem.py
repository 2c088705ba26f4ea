"""Stochastic approximation EM (Delyon, Lavielle and Moulines 1999)."""

from collections.abc import Iterator
from itertools import count

from emtool.algorithms.path import SamplePath
from emtool.algorithms.traits import algorithm
from emtool.errors import InputError
from emtool.kernels.vectors import move_towards


@algorithm("SAEM", samples=False, grid={"burn_in": (10, 30, 100, 300), "decay": (0.5, 0.7, 1.0)})
def saem(path: SamplePath, burn_in: int = 20, decay: float = 0.7) -> Iterator[None]:
    """Move Ŝ towards a full E-step, which is drawn at random on a Monte Carlo model.

    The step size γ_k is 1 for `burn_in` iterations, and then (k − burn_in)^−decay.
    """
    if burn_in < 0 or not 0 <= decay <= 1:
        raise InputError("saem needs burn_in of 0 or more, and decay from 0 to 1")
    yield
    for k in count(1):
        drawn = path.pass_at(path.s).full.s_bar
        gamma = max(1, k - burn_in) ** -float(decay)
        move_towards(path.s, drawn, gamma)  # Ŝ_k = Ŝ_{k−1} + γ_k (s̄∘T(Ŝ_{k−1}) − Ŝ_{k−1})
        path.count_outer_step()
        yield
