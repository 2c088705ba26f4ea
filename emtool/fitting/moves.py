"""New partitions from old: splitting a component, and giving one to badly explained rows."""

from typing import NamedTuple

import numpy as np

from emtool.support.arrays import Floats

_MOST_AXES = 32
_CLEAR_GAP, _SEVERAL = 0.87, 8  # the share of variance between two even groups 5 sd apart
# What cutting one Gaussian in half does to the likelihood of a row that is given to one half.
_PLAIN_CUT = -0.5 * np.log(1 - 2 / np.pi) - np.log(2)


class Cut(NamedTuple):
    promise: float  # nats beyond what a cut through one Gaussian gives
    plain: bool  # two groups with a clear gap, each of several rows
    component: int
    direction: Floats
    threshold: float


def cuts(
    rows: Floats, weights: Floats, responsibilities: Floats, noise_variance: Floats
) -> list[Cut]:
    """Two ways to split each component, the most promising first."""
    labels, found = responsibilities.argmax(axis=1), []
    for component in range(responsibilities.shape[1]):
        own = labels == component
        if own.sum() > 1:
            found += _cuts_of(component, rows[own], weights[own], noise_variance)
    return sorted(found, key=lambda cut: -round(cut.promise, 6))


def _cuts_of(component: int, rows: Floats, weights: Floats, noise_variance: Floats) -> list[Cut]:
    """Along its longest axis, and along the direction that looks most like two groups."""
    mass = weights.sum()
    shares = weights / mass
    centre = shares @ rows
    scale = np.sqrt(shares @ np.square(rows - centre) + noise_variance)
    z, noise = (rows - centre) / scale, noise_variance / scale**2
    values, axes = np.linalg.eigh((z.T * shares) @ z + np.diag(noise + 1e-9))
    whitening = (axes / np.sqrt(values))[:, ::-1][:, :_MOST_AXES]
    white = z @ whitening
    radii = shares * np.einsum("ij,ij->i", white, white)
    # Two even groups lie along the flattest direction, and uneven ones along the most skewed.
    flattest = np.linalg.eigh((white.T * radii) @ white)[1][:, :2]
    directions = np.column_stack(
        [whitening, whitening @ flattest, whitening @ (radii @ white), np.eye(len(scale))]
    )
    places, noises = z @ directions, noise @ directions**2
    squares = places * places
    second, third, fourth = shares @ squares, shares @ (squares * places), shares @ squares**2
    total = second + noises + 1e-100
    kurtosis = (fourth + 6 * second * noises + 3 * noises**2) / total**2
    bimodality = (third**2 / total**3 + 1) / np.maximum(kurtosis, 1.0) * (second > 1e-12)
    found = []
    for k in {0, int(bimodality.round(9).argmax())}:
        order = np.argsort(places[:, k])
        line = places[order, k]
        left = np.cumsum(shares[order])[:-1].clip(1e-15, 1 - 1e-15)
        between = np.cumsum(shares[order] * line)[:-1] ** 2 / (left * (1 - left)) / total[k]
        at = int(between.round(9).argmax())
        entropy = -left[at] * np.log(left[at]) - (1 - left[at]) * np.log1p(-left[at])
        gain = -0.5 * np.log(max(1 - between[at], 1e-15)) - entropy - _PLAIN_CUT
        sizeable = min(at + 1, len(line) - at - 1) >= max(_SEVERAL, len(scale), len(line) / 5)
        plain = sizeable and between[at] > _CLEAR_GAP
        direction = directions[:, k] / scale
        threshold = (line[at] + line[at + 1]) / 2 + centre @ direction
        found.append(Cut(mass * gain, plain, component, direction, threshold))
    return found


def split(rows: Floats, responsibilities: Floats, cut: Cut) -> Floats:
    beyond = rows @ cut.direction > cut.threshold
    # The smaller side moves, since the sign of a direction is arbitrary.
    own = responsibilities[:, cut.component]
    return _with_new(
        responsibilities,
        own * (beyond if own @ beyond <= own.sum() / 2 else ~beyond),
        cut.component,
    )


def _with_new(responsibilities: Floats, taken: Floats, source: int) -> Floats:
    grown = np.column_stack([responsibilities, taken])
    grown[:, source] -= taken
    return grown


def reseeded(rows: Floats, responsibilities: Floats, logs: Floats, scale: Floats) -> Floats:
    """A new component for the least likely row, and for those nearer to it than to the rest."""
    worst = int(logs.argmin())
    own = responsibilities[:, responsibilities[worst].argmax()]
    to_worst = np.square((rows - rows[worst]) / scale).sum(axis=1)
    taken = to_worst <= np.median(to_worst[own >= own[worst] / 2]) / 4
    return np.column_stack([responsibilities * ~taken[:, None], taken])


def dispensable(weights: Floats, responsibilities: Floats) -> list[int]:
    """The components, by how little the likelihood would fall without each."""
    loss = -weights @ np.log1p(-np.minimum(responsibilities, 1 - 1e-12))
    return list(np.argsort(loss.round(6), kind="stable"))
