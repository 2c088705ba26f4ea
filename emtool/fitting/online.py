"""One step of Online EM from given parameters, for data that arrives in batches."""

import numpy as np

from emtool.algorithms.online_em import OnlineStep
from emtool.arrays import Data, Floats, Parameters
from emtool.models.gaussian import GaussianModel, Safeguards
from emtool.models.summary import Summary


def online_update(
    family: str, parameters: Parameters, batch: Data, gamma: float, safeguards: Safeguards
) -> tuple[Parameters, float]:
    """T(Ŝ + γ (s̄_B(θ) − Ŝ)), where Ŝ = T⁻¹(θ). Also returns the batch's log-likelihood at θ."""
    weights, covariances = parameters["weights"], parameters["covariances"]
    centre, g = weights @ parameters["means"], len(weights)
    means = parameters["means"] - centre
    first = weights[:, None] * means
    summary = Summary(batch, centre)
    model = GaussianModel(family, summary, g, safeguards)
    theta = model.theta_of(parameters)
    log_likelihood = model.full_pass(theta).neg_w()
    floor = float(np.mean(safeguards.variance_floor))
    second: Floats = np.empty((g, 0))
    if family == "tied":
        # The paper's T takes the data's second moment as given. In a stream it is averaged too.
        past = covariances - floor * np.eye(len(centre)) + first.T @ means
        mean, moment = summary.moments
        summary.moments = gamma * mean, past + gamma * (moment - past)
        model = GaussianModel(family, summary, g, safeguards)
    elif family == "full":
        left, right = np.triu_indices(len(centre))
        second = (
            covariances[:, left, right] - floor * (left == right) + means[:, left] * means[:, right]
        )
    else:
        second = covariances.reshape(g, -1) - floor + means**2
    s = model.laid_out(weights, first, weights[:, None] * second)
    rows = np.arange(len(batch))
    OnlineStep(np.zeros_like(s)).update_s(model.core, s, theta.packed, rows, rows, gamma)
    return model.T(s).parameters, log_likelihood
