"""Figures of the weights and the covariance's eigenvalues along one path of each algorithm."""

import numpy as np
from matplotlib.figure import Figure

from emtool.figures.curves import Curve, ProblemCurves
from emtool.figures.style import Skip, new_panels

_WEIGHTS_LABEL = r"Weights $\alpha_\ell$"


def weights_online_spider(problem: ProblemCurves) -> Figure:
    curves = problem.curves_of("online-em") + problem.curves_of("spider-em")
    return _traces(problem, curves, "weights", _WEIGHTS_LABEL)


def weights(problem: ProblemCurves) -> Figure:
    return _traces(problem, problem.curves, "weights", _WEIGHTS_LABEL)


def eigenvalues(problem: ProblemCurves) -> Figure:
    return _traces(problem, problem.curves, "eigenvalues", r"Eigenvalues of $\Sigma$")


def _traces(problem: ProblemCurves, curves: list[Curve], column: str, label: str) -> Figure:
    """Draw a panel for each curve, with a line for each entry of the vectors in `column`."""
    if any(curve.rows[column].isna().any() for curve in curves):
        raise Skip(f"the model reports no {column}")
    title = problem.title(f"{label} along each algorithm's first run")
    figure, axes = new_panels(title, len(curves), per_row=4, sharey=True)
    for panel, curve in zip(axes, curves, strict=True):
        run = curve.runs()[0]
        vectors = np.stack(run[column])  # (logging points, entries)
        panel.plot(run.epoch, vectors, color=curve.colour, linewidth=0.9)
        panel.set(title=curve.label, xlabel="Epoch")
    figure.supylabel(label, fontsize=10)
    return figure
