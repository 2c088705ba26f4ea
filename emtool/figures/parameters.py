"""Figures of the weights and the covariance's eigenvalues along one path of each algorithm."""

import numpy as np
from matplotlib.figure import Figure

from emtool.figures.curves import Curve, ProblemCurves
from emtool.figures.style import Skip, panels

_WEIGHT = r"Weights $\alpha_\ell$"


def _traces(problem: ProblemCurves, curves: list[Curve], column: str, label: str) -> Figure:
    if any(curve.rows[column].isna().any() for curve in curves):
        raise Skip(f"the model reports no {column}")
    title = problem.title(f"{label} along each algorithm's first run")
    figure, axes = panels(title, len(curves), per_row=4, sharey=True)
    for panel, curve in zip(axes, curves, strict=True):
        run = curve.runs()[0]
        panel.plot(run.epoch, np.stack(run[column]), color=curve.colour, linewidth=0.9)
        panel.set(title=curve.label, xlabel="Epoch")
    figure.supylabel(label, fontsize=10)
    return figure


def weights_online_spider(problem: ProblemCurves) -> Figure:
    return _traces(problem, problem.of("online-em") + problem.of("spider-em"), "weights", _WEIGHT)


def weights(problem: ProblemCurves) -> Figure:
    return _traces(problem, problem.curves, "weights", _WEIGHT)


def eigenvalues(problem: ProblemCurves) -> Figure:
    return _traces(problem, problem.curves, "eigenvalues", r"Eigenvalues of $\Sigma$")
