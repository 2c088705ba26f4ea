"""Fitting a stream of batches."""

from dataclasses import dataclass, field

import numpy as np
from scipy.optimize import linear_sum_assignment

from emtool.datasets.rows import WeightedData
from emtool.kernels.vectors import move_towards
from emtool.models.mixture.family import Family
from emtool.models.mixture.scorer import Scorer
from emtool.models.use import Use
from emtool.support.arrays import Data, Floats, Parameters

# With γ = c · batch / seen, the t-th row keeps a weight of t^(c−1). At c = 2 early statistics fade,
# and three quarters of the rows' information is kept.
_FORGETTING = 2
_HELD_ROWS = 20_000
_HELD_CELLS = 4_000_000
_ROWS_PER_COLUMN = 200
_GROWTH = 1.3
# A shift must be this many standard errors, and this many standard deviations.
_WINDOW_ROWS = 500
_SURE_SHIFT = 6
_LEAST_SHIFT = 0.25


def after_batch(
    family: Family, parameters: Parameters, batch: WeightedData, seen: float
) -> tuple[Parameters, float]:
    """θ after a step of Online EM from Ŝ = T⁻¹(θ), and the batch's log-likelihood before it.

    `seen` is the weight of the rows so far, with the batch.
    """
    gamma = 1 - (1 - batch.total / seen) ** _FORGETTING  # as the same rows would give one by one
    model = family.model(batch, parameters, Use(careful=True, mini_batches=True))
    s = model.statistic_behind(parameters)
    (s_bar, neg_w) = model.full_pass(model.theta_of(parameters))
    assert s is not None
    move_towards(s, s_bar, gamma)
    return model.T(s).parameters, neg_w()


@dataclass
class Opening:
    """A stream's first rows. Online steps from too few would fix a poor start for good."""

    capacity: int
    batches: list[Data] = field(default_factory=list)
    weights: list[Floats] = field(default_factory=list)
    count: int = 0
    fitted: int = 0

    @classmethod
    def for_size(cls, g: int, p: int) -> "Opening":
        return cls(max(min(max(_HELD_ROWS, _ROWS_PER_COLUMN * g * p), _HELD_CELLS // p), 2 * g))

    @property
    def is_full(self) -> bool:
        return self.count >= self.capacity

    def add(self, batch: WeightedData) -> WeightedData | None:
        """All rows so far, when they have grown enough to be fitted again."""
        self.count += batch.n
        if self.is_full and not self.batches:
            return batch
        self.batches.append(batch.values.copy())
        self.weights.append(batch.weights_of())
        if self.count < _GROWTH * self.fitted and not self.is_full:
            return None
        self.batches, self.weights = [np.concatenate(self.batches)], [np.concatenate(self.weights)]
        self.fitted, rows = self.count, self.batches[0]
        return WeightedData(rows, None, self.weights[0], bool(np.isnan(rows).any()))


@dataclass
class Drift:
    """Watches whether the columns' means in a stream's latest rows differ from those before."""

    past: Floats | float = 0.0  # for each column: Σw, Σw², Σwz and Σwz², with z about `origin`
    latest: Floats | float = 0.0
    origin: Floats | None = None
    is_seen: bool = False

    def begins_with(self, batch: WeightedData) -> bool:
        """True once at most."""
        if self.is_seen:
            return False
        if self.origin is None:
            self.origin = batch.centre
        z = batch.values - self.origin
        w = batch.weights_of()
        seen = ~np.isnan(z)
        z = np.nan_to_num(z)
        self.latest = latest = self.latest + np.array([w @ seen, w**2 @ seen, w @ z, w @ z**2])
        means, variances, rows = _summary(latest)
        if rows.max() < _WINDOW_ROWS:
            return False
        before = self.past + 0 * latest
        self.past = self.past + latest
        self.latest = 0.0
        past_means, past_variances, past_rows = _summary(before)
        # The larger variance, lest a rare value in one of the two pass for a shift.
        shifts = np.square(means - past_means) / (np.maximum(variances, past_variances) + 1e-300)
        is_sure = shifts * np.minimum(rows, past_rows) / 2 > _SURE_SHIFT**2
        self.is_seen = bool((is_sure & (shifts > _LEAST_SHIFT**2)).any())
        return self.is_seen


def _summary(sums: Floats) -> tuple[Floats, Floats, Floats]:
    """Means, variances and effective numbers of rows."""
    means, squares = sums[2:] / (sums[0] + 1e-300)
    return means, (squares - means**2).clip(0), sums[0] ** 2 / (sums[1] + 1e-300)


def relabelled(family: Family, new: Parameters, old: Parameters, data: WeightedData) -> Parameters:
    """The new components in the order that keeps most rows' labels."""
    before, after = (Scorer(family, each, 1).responsibilities(data) for each in (old, new))
    return family.selected(new, linear_sum_assignment(before.T @ after, maximize=True)[1])
