"""Fitting one mixture: a start found on a subsample, then a guarded climb on all rows."""

from dataclasses import dataclass, field
from math import log

import numpy as np

from emtool.algorithms.catalogue import traits_of
from emtool.algorithms.tuning import Tuning
from emtool.arrays import Parameters, sample_rows
from emtool.errors import InputError, OutsideDomain, RunError
from emtool.fitting.guard import Climb
from emtool.fitting.kmeans import TooFewRows, kmeans_labels
from emtool.fitting.schedule import choose_algorithm, choose_tuning
from emtool.machine import core_count, require_memory
from emtool.models.families import free_parameters
from emtool.models.gaussian import GaussianModel, Safeguards, working_bytes
from emtool.models.summary import Summary

RELATIVE_FLOOR = 1e-8
"""Times a column's squared spread. Much less, and rounding would show in the likelihood."""
ROUNDING_FLOOR, MASS_FLOOR = 1e-12, 1e-20
_SMALLEST_SPREAD = 1e-100
_SCREENING_TOL, _SCREENING_PASSES = 1e-4, 100
_SUBSAMPLE_ROWS, _SUBSAMPLE_CELLS = 10_000, 4_000_000


@dataclass(frozen=True)
class FitOptions:
    model: str = "full"
    algo: str = "auto"
    seed: int = 0
    n_init: int = 6
    tol: float = 1e-5
    max_passes: int = 1000
    jobs: int = field(default_factory=core_count)


@dataclass(frozen=True)
class Fit:
    parameters: Parameters
    log_likelihood: float
    bic: float
    converged: bool
    passes: int
    algo: str
    tuning: Tuning
    retreats: list[str]


def subsample_size(n: int, g: int, p: int) -> int:
    """Enough rows to place g components, within a bound on memory."""
    wanted = min(max(_SUBSAMPLE_ROWS, 20 * g * p), _SUBSAMPLE_CELLS // max(p, g))
    return min(n, max(wanted, 10 * g))


def require_room(family: str, algo: str, n: int, g: int, p: int) -> None:
    stored = n * g if algo != "auto" and traits_of(algo).stores_rows else 0
    start = subsample_size(n, g, p) * (6 * p + 3 * g)
    require_memory(
        working_bytes(family, g, p) + 8 * (stored + start),
        f"a {family} mixture of {g:,} components on {n:,} × {p:,} values",
        "use fewer components or columns (PCA), or diagonal covariances",
    )


def fit_mixture(summary: Summary, g: int, options: FitOptions) -> Fit:
    n, p = summary.data.shape
    if g > n:
        raise TooFewRows(f"{g} components need at least {g} rows, not {n}; lower --components")
    require_room(options.model, options.algo, n, g, p)
    safeguards = _safeguards(summary)
    algo = choose_algorithm(n, g, p) if options.algo == "auto" else options.algo
    tuning = choose_tuning(algo, n, g, p)
    try:
        start = _best_start(summary, g, safeguards, options)
        model = GaussianModel(options.model, summary, g, safeguards, options.jobs)
        climb = Climb(model, model.theta_of(start), options.tol, options.max_passes)
        climb.run(algo, tuning, options.seed)
    except OutsideDomain as error:
        raise RunError(
            f"batch EM cannot go on: {error}; remove extreme rows or redundant columns, or try "
            "--model diag"
        ) from None
    bic = free_parameters(options.model, g, p) * log(n) - 2 * n * climb.log_likelihood
    return Fit(
        climb.theta.parameters,
        climb.log_likelihood,
        bic,
        climb.converged,
        len(climb.history),
        algo,
        tuning,
        climb.retreats,
    )


def _safeguards(summary: Summary) -> Safeguards:
    spread = summary.spread
    if not spread.any():
        raise InputError("the rows are all the same, or very nearly all; there is nothing to fit")
    if spread.min() < _SMALLEST_SPREAD:
        raise InputError(f"a column varies by less than {_SMALLEST_SPREAD:g}; rescale it")
    return Safeguards(RELATIVE_FLOOR * spread**2, ROUNDING_FLOOR, MASS_FLOOR, shift_invariant=True)


def _best_start(
    summary: Summary, g: int, safeguards: Safeguards, options: FitOptions
) -> Parameters:
    """Batch EM on a subsample from each of `n_init` k-means partitions; the likeliest wins."""
    rng = np.random.default_rng(options.seed)
    rows = sample_rows(summary.data, subsample_size(len(summary.data), g, len(summary.centre)), rng)
    model = GaussianModel(options.model, Summary(rows, summary.centre), g, safeguards, options.jobs)
    centred = rows - summary.centre
    # In turn: as given; with equal spreads, lest one wide column decide every partition; and
    # with the tails drawn in as well, lest outliers take every seed.
    views = (centred, centred / summary.spread, np.arcsinh(centred / summary.spread))
    best = None
    for attempt in range(options.n_init):
        labels = kmeans_labels(views[attempt % len(views)], g, rng)
        start = model.T(model.statistic_of(labels[:, None] == np.arange(g)))
        climb = Climb(model, start, _SCREENING_TOL, _SCREENING_PASSES).run("em", Tuning())
        # One optimum found twice must not be told apart by rounding: its labels would differ.
        if best is None or climb.log_likelihood > best.log_likelihood + _SCREENING_TOL:
            best = climb
    assert best is not None
    return best.theta.parameters
