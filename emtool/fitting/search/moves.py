"""New partitions from old: splitting a component, adding one, and taking some away."""

from typing import NamedTuple

import numpy as np

from emtool.support.arrays import Floats, Indices

_MOST_AXES = 32
_PROBES = 600
_LEAST_CROWD = 10
# What cutting one Gaussian in half does to the likelihood of a row that is given to one half.
_PLAIN_CUT = -0.5 * np.log(1 - 2 / np.pi) - np.log(2)


class Cut(NamedTuple):
    promise: float  # nats beyond what a cut through one Gaussian gives
    component: int
    direction: Floats
    threshold: float


def cuts(
    rows: Floats, weights: Floats, responsibilities: Floats, noise_variance: Floats
) -> list[Cut]:
    """Two ways to split each component, the most promising first."""
    labels = responsibilities.argmax(axis=1)
    found = []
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
    z = (rows - centre) / scale
    noise = noise_variance / scale**2
    values, axes = np.linalg.eigh((z.T * shares) @ z + np.diag(noise + 1e-9))
    whitening = (axes / np.sqrt(values))[:, ::-1][:, :_MOST_AXES]
    white = z @ whitening
    radii = shares * np.einsum("ij,ij->i", white, white)
    # Two even groups lie along the flattest direction, and uneven ones along the most skewed.
    flattest = np.linalg.eigh((white.T * radii) @ white)[1][:, :2]
    directions = np.column_stack(
        [whitening, whitening @ flattest, whitening @ (radii @ white), np.eye(len(scale))]
    )
    places = z @ directions
    noises = noise @ directions**2
    squares = places * places
    second = shares @ squares
    third = shares @ (squares * places)
    fourth = shares @ squares**2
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
        direction = directions[:, k] / scale
        threshold = (line[at] + line[at + 1]) / 2 + centre @ direction
        found.append(Cut(mass * gain, component, direction, threshold))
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
    return _given_to_new(responsibilities, taken)


class Crowds(NamedTuple):
    members: Indices  # for each of some rows, its nearest neighbours
    log_densities: Floats  # that their distances imply, up to a constant


def crowds(rows: Floats, noise_variance: Floats) -> Crowds:
    n, p = rows.shape
    size = min(n, max(_LEAST_CROWD, 2 * p + 2))  # enough for a covariance
    probes = rows[:: 1 + n // _PROBES]
    squares = np.square(rows).sum(axis=1)
    members = np.argpartition(squares - 2 * probes @ rows.T, size - 1, axis=1)[:, :size]
    radii = np.square(rows[members] - probes[:, None]).sum(axis=2).max(axis=1)
    return Crowds(members, -p / 2 * np.log(radii + size * noise_variance.mean()))


def on_a_crowd(crowds: Crowds, responsibilities: Floats, logs: Floats) -> Floats:
    """A new component where rows lie closest for what the mixture expects.

    k-means and splits never find a tight cluster inside a broad one.
    """
    excess = crowds.log_densities - logs[crowds.members].max(axis=1)
    taken = np.zeros(len(logs), bool)
    taken[crowds.members[excess.round(9).argmax()]] = True
    return _given_to_new(responsibilities, taken)


def _given_to_new(responsibilities: Floats, taken: np.ndarray) -> Floats:
    return np.column_stack([responsibilities * ~taken[:, None], taken])


def most_needed(weights: Floats, responsibilities: Floats, count: int) -> Indices:
    """They go one at a time, or two that share a cluster would both go."""
    each = np.array(responsibilities.T, order="C")
    kept = np.ones(responsibilities.shape[1], bool)
    loss = _losses(weights, each.T)
    for _ in range(len(kept) - count):
        k = np.flatnonzero(kept)[loss[kept].round(6).argmin()]
        rows = np.flatnonzero(each[k] > 1e-3)
        kept[k] = False
        before = each[:, rows]
        after = before * kept[:, None]
        each[:, rows] = after = after / (after.sum(axis=0) + 1e-300)
        loss += _losses(weights[rows], after.T) - _losses(weights[rows], before.T)
    return np.flatnonzero(kept)


def _losses(weights: Floats, responsibilities: Floats) -> Floats:
    """How far the likelihood would fall without each component."""
    # 1 − r would round to 0 for a row that only one component explains, such as an outlier.
    is_own = responsibilities > 0.5
    rest = (responsibilities * ~is_own).sum(axis=1, keepdims=True)
    return -weights @ np.log(np.where(is_own, rest, 1 - responsibilities) + 1e-300)


def dispensable(weights: Floats, responsibilities: Floats) -> list[int]:
    """The components, the least needed first."""
    return list(np.argsort(_losses(weights, responsibilities).round(6), kind="stable"))
