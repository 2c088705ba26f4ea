"""Fitting a stream of batches: its first rows, the Online EM steps after them, and drift.

`Opening` and `Drift` are pickled with an estimator, so their names and fields must stay.
"""

import sys
from dataclasses import dataclass, field

import numpy as np
from scipy.optimize import linear_sum_assignment

from emtool.datasets.rows import WeightedData
from emtool.kernels.vectors import move_towards
from emtool.models.mixture.family import Family
from emtool.models.mixture.scorer import Scorer
from emtool.models.use import Use
from emtool.support.arrays import Data, Floats, Parameters

_FORGETTING = 2
"""With γ = c · (rows in the batch) / (rows seen), the t-th row keeps a weight of t^(c−1). At c = 2,
early statistics fade, and three quarters of the rows' information is kept."""

# A stream's opening holds this many rows, or more for a large model, within a bound on the cells.
_HELD_ROWS = 20_000
_ROWS_A_MEAN_ENTRY = 200
_MOST_HELD_CELLS = 4_000_000
_REFIT_GROWTH = 1.3
"""The held rows are fitted again whenever their number has grown by this factor."""

_WINDOW_ROWS = 500
"""A stream's latest rows are compared with the earlier ones whenever they are this many."""
# To count as drift, a mean must shift by this many standard errors and standard deviations.
_DRIFT_STANDARD_ERRORS = 6
_DRIFT_STANDARD_DEVIATIONS = 0.25


def online_em_step(
    family: Family, parameters: Parameters, batch: WeightedData, weight_seen: float
) -> tuple[Parameters, float]:
    """Make one step of Online EM from Ŝ = T⁻¹(θ).

    `weight_seen` is the weight of all rows so far, the batch's included. Returns the new θ, and the
    batch's mean log-likelihood under the old one.
    """
    # This step size forgets as much as the batch's rows would, if they came one by one.
    gamma = 1 - (1 - batch.total / weight_seen) ** _FORGETTING
    model = family.model(batch, parameters, Use(careful=True, mini_batches=True))
    s = model.statistic_behind(parameters)
    s_bar, neg_w = model.full_pass(model.theta_of(parameters))
    assert s is not None
    move_towards(s, s_bar, gamma)
    return model.T(s).parameters, neg_w()


@dataclass
class Opening:
    """A stream's first rows, which are held and fitted as a whole.

    Online steps that began from too few rows would keep a poor start for good.
    """

    capacity: int
    batches: list[Data] = field(default_factory=list)
    weights: list[Floats] = field(default_factory=list)
    count: int = 0
    """How many rows have come."""
    fitted: int = 0
    """How many rows there were at the last fit."""

    @classmethod
    def for_size(cls, g: int, p: int) -> "Opening":
        """Return an empty opening with room enough to place g components in p columns."""
        wanted = max(_HELD_ROWS, _ROWS_A_MEAN_ENTRY * g * p)
        affordable = _MOST_HELD_CELLS // p
        return cls(capacity=max(min(wanted, affordable), 2 * g))

    @property
    def is_full(self) -> bool:
        return self.count >= self.capacity

    def add(self, batch: WeightedData) -> WeightedData | None:
        """Hold a batch. Returns all rows so far if it is time to fit them again, or else None."""
        self.count += batch.n
        if self.is_full and not self.batches:
            return batch  # the first batch is enough by itself, and needs no copy
        self.batches.append(batch.values.copy())
        self.weights.append(batch.weights_of())
        if self.count < _REFIT_GROWTH * self.fitted and not self.is_full:
            return None

        rows = np.concatenate(self.batches)
        weights = np.concatenate(self.weights)
        self.batches = [rows]
        self.weights = [weights]
        self.fitted = self.count
        return WeightedData(rows, weights=weights, has_gaps=bool(np.isnan(rows).any()))


@dataclass
class Drift:
    """Watches whether the columns' means in a stream's latest rows differ from those before.

    `past` and `latest` are sums, (4, p), or 0.0 while they cover no rows. For each column they hold
    Σw, Σw², Σwz and Σwz² over the observed cells, where w is a row's weight and z = y − `origin`.
    """

    past: Floats | float = 0.0
    latest: Floats | float = 0.0
    origin: Floats | None = None
    is_seen: bool = False
    """Whether drift has been found."""

    def begins_with(self, batch: WeightedData) -> bool:
        """Take in a batch, and return whether it is the first to show drift."""
        if self.is_seen:
            return False
        if self.origin is None:
            self.origin = batch.centre
        window = self.latest + _column_sums(batch, self.origin)
        self.latest = window
        _, _, effective_rows = _moments(window)
        if effective_rows.max() < _WINDOW_ROWS:
            return False

        earlier = np.broadcast_to(self.past, window.shape)
        self.is_seen = _means_differ(window, earlier)
        self.past = earlier + window
        self.latest = 0.0
        return self.is_seen


def _column_sums(batch: WeightedData, origin: Floats) -> Floats:
    """Return the four sums that `Drift` keeps for each column, (4, p)."""
    offsets = batch.values - origin
    is_observed = ~np.isnan(offsets)
    z = np.nan_to_num(offsets)
    w = batch.weights_of()
    return np.array([w @ is_observed, w**2 @ is_observed, w @ z, w @ z**2])


def _moments(sums: Floats) -> tuple[Floats, Floats, Floats]:
    """Return the columns' means, variances and effective numbers of rows, (p,) each."""
    sum_w, sum_w2, sum_wz, sum_wz2 = sums
    means = sum_wz / (sum_w + 1e-300)
    mean_squares = sum_wz2 / (sum_w + 1e-300)
    variances = (mean_squares - means**2).clip(0)
    effective_rows = sum_w**2 / (sum_w2 + 1e-300)
    return means, variances, effective_rows


def _means_differ(sums: Floats, past_sums: Floats) -> bool:
    """Return whether any column's mean has shifted both surely and by enough to matter."""
    means, variances, rows = _moments(sums)
    past_means, past_variances, past_rows = _moments(past_sums)
    # Use the larger variance, so that a rare value on one side does not pass for a shift.
    larger_variances = np.maximum(variances, past_variances) + 1e-300
    squared_shifts = np.square(means - past_means) / larger_variances
    is_sure = squared_shifts * np.minimum(rows, past_rows) / 2 > _DRIFT_STANDARD_ERRORS**2
    is_large = squared_shifts > _DRIFT_STANDARD_DEVIATIONS**2
    return bool((is_sure & is_large).any())


def match_labels(
    family: Family, new: Parameters, old: Parameters, data: WeightedData
) -> Parameters:
    """Return the new θ with its components in the order that keeps most rows' old labels."""
    old_responsibilities = Scorer(family, old, 1).responsibilities(data)
    new_responsibilities = Scorer(family, new, 1).responsibilities(data)
    overlaps = old_responsibilities.T @ new_responsibilities
    _, order = linear_sum_assignment(overlaps, maximize=True)
    return family.selected(new, order)


# Estimators that earlier releases pickled after `partial_fit` look for its classes under this name.
sys.modules["emtool.fitting.online"] = sys.modules[__name__]
