"""Fitting a stream of batches."""

from dataclasses import dataclass, field

import numpy as np
from scipy.optimize import linear_sum_assignment

from emtool.kernels.vectors import move_towards
from emtool.models.mixture.family import Family
from emtool.models.mixture.scorer import Scorer
from emtool.models.mixture.term import Use
from emtool.models.rows import WeightedData
from emtool.support.arrays import Data, Floats, Parameters

# With γ = c · batch / seen, the t-th row keeps a weight of t^(c−1). At c = 2 early statistics fade,
# and three quarters of the rows' information is kept.
_FORGETTING = 2
_HELD_ROWS, _HELD_CELLS, _ROWS_PER_COLUMN, _GROWTH = 20_000, 4_000_000, 200, 1.3


def after_batch(
    family: Family, parameters: Parameters, batch: WeightedData, seen: float
) -> tuple[Parameters, float]:
    """θ after a step of Online EM from Ŝ = T⁻¹(θ), and the batch's log-likelihood before it.

    `seen` is the weight of the rows so far, with the batch.
    """
    gamma = 1 - (1 - batch.total / seen) ** _FORGETTING  # as the same rows would give one by one
    model = family.model(batch, parameters, Use(careful=True, mini_batches=True))
    s, (s_bar, neg_w) = (
        model.statistic_behind(parameters),
        model.full_pass(model.theta_of(parameters)),
    )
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


def relabelled(family: Family, new: Parameters, old: Parameters, data: WeightedData) -> Parameters:
    """The new components in the order that keeps most rows' labels."""
    before, after = (Scorer(family, each, 1).responsibilities(data) for each in (old, new))
    return family.selected(new, linear_sum_assignment(before.T @ after, maximize=True)[1])
