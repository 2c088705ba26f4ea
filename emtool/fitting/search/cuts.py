"""Finding planes that cut a component's rows into two groups.

Scores are rounded before they are compared, so that rounding errors cannot decide a tie.
"""

from typing import NamedTuple

import numpy as np

from emtool.support.arrays import Floats

_MOST_AXES = 32
_GAUSSIAN_GAIN = -0.5 * np.log(1 - 2 / np.pi) - np.log(2)
"""The gain in nats a row from cutting one Gaussian in half, and giving each row to its half."""


class Cut(NamedTuple):
    """A plane through a component: the points y with y · direction = threshold."""

    promise: float
    """The gain in nats, beyond what a cut through one Gaussian would give."""
    component: int
    direction: Floats  # (p,)
    threshold: float


def find_cuts(
    rows: Floats, weights: Floats, responsibilities: Floats, noise_variance: Floats
) -> list[Cut]:
    """Return up to two cuts for each component, with the most promising of all first.

    `rows` is (n, p), `weights` (n,) and `responsibilities` (n, g). `noise_variance`, (p,), is the
    variance of each column's rounding.
    """
    labels = responsibilities.argmax(axis=1)
    cuts = []
    for component in range(responsibilities.shape[1]):
        is_member = labels == component
        if is_member.sum() > 1:
            cuts += _cuts_of(component, rows[is_member], weights[is_member], noise_variance)
    return sorted(cuts, key=lambda cut: -round(cut.promise, 6))


def _cuts_of(component: int, rows: Floats, weights: Floats, noise_variance: Floats) -> list[Cut]:
    """Cut one component's rows across their longest axis, and across the most bimodal direction."""
    mass = weights.sum()
    shares = weights / mass
    centre = shares @ rows
    scale = np.sqrt(shares @ np.square(rows - centre) + noise_variance)
    z = (rows - centre) / scale
    z_noise = noise_variance / scale**2

    directions = _candidate_directions(z, shares, z_noise)
    projections = z @ directions
    variances, bimodality = _variances_and_bimodality(projections, shares, z_noise @ directions**2)
    longest = 0
    most_bimodal = int(bimodality.round(9).argmax())

    cuts = []
    for k in sorted({longest, most_bimodal}):
        position, gain = _best_threshold(projections[:, k], shares, variances[k])
        # Go back from standardised coordinates to those of the rows.
        direction = directions[:, k] / scale
        threshold = position + centre @ direction
        cuts.append(Cut(mass * gain, component, direction, threshold))
    return cuts


def _candidate_directions(z: Floats, shares: Floats, noise_variance: Floats) -> Floats:
    """Return directions along which the standardised rows z, (n, p), may form two groups.

    They are the columns of the result: the principal axes, from the longest on; the two directions
    of least kurtosis, along which two even groups would lie; the most skewed direction, along
    which uneven groups would lie; and the coordinate axes.
    """
    covariance = (z.T * shares) @ z + np.diag(noise_variance + 1e-9)
    variances, axes = np.linalg.eigh(covariance)
    longest_first = (axes / np.sqrt(variances))[:, ::-1]
    whitening = longest_first[:, :_MOST_AXES]
    white = z @ whitening

    weighted_squared_radii = shares * np.einsum("ij,ij->i", white, white)
    fourth_moments = (white.T * weighted_squared_radii) @ white
    flattest = np.linalg.eigh(fourth_moments).eigenvectors[:, :2]
    most_skewed = weighted_squared_radii @ white
    return np.column_stack(
        [whitening, whitening @ flattest, whitening @ most_skewed, np.eye(z.shape[1])]
    )


def _variances_and_bimodality(
    projections: Floats, shares: Floats, noise_variance: Floats
) -> tuple[Floats, Floats]:
    """Return the variance and the bimodality of each column of `projections`, which is centred.

    Bimodality is (skewness² + 1) / kurtosis, which is 1 for two points and 1/3 for a Gaussian.
    Both figures count the rounding as Gaussian noise. A constant column has bimodality 0.
    """
    squares = projections * projections
    second = shares @ squares
    third = shares @ (squares * projections)
    fourth = shares @ squares**2

    variances = second + noise_variance + 1e-100
    kurtosis = (fourth + 6 * second * noise_variance + 3 * noise_variance**2) / variances**2
    squared_skewness = third**2 / variances**3
    bimodality = (squared_skewness + 1) / np.maximum(kurtosis, 1.0)
    return variances, np.where(second > 1e-12, bimodality, 0.0)


def _best_threshold(values: Floats, shares: Floats, variance: float) -> tuple[float, float]:
    """Find the threshold whose two sides explain most of the variance of centred values, (n,).

    Returns the threshold, and its gain in nats a row beyond that of cutting one Gaussian.
    """
    order = np.argsort(values)
    ascending = values[order]
    # Entry i of these arrays is for a cut between ascending[i] and ascending[i + 1].
    left_shares = np.cumsum(shares[order])[:-1].clip(1e-15, 1 - 1e-15)
    left_sums = np.cumsum(shares[order] * ascending)[:-1]
    explained = left_sums**2 / (left_shares * (1 - left_shares)) / variance
    best = int(explained.round(9).argmax())

    # A row gains from the smaller variance, and pays the entropy of the choice between the sides.
    left = left_shares[best]
    entropy = -left * np.log(left) - (1 - left) * np.log1p(-left)
    gain = -0.5 * np.log(max(1 - explained[best], 1e-15)) - entropy - _GAUSSIAN_GAIN
    return (ascending[best] + ascending[best + 1]) / 2, gain
