"""scikit-learn's starts, for the estimator."""

import numpy as np

from emtool.fitting.engines import is_small, start_from
from emtool.fitting.kmeans import Lloyd, WideLloyd, seeds
from emtool.models.families import FAMILIES
from emtool.models.families.family import SHARED, VARIANCES
from emtool.models.rows import WeightedData
from emtool.models.safeguards import Safeguards
from emtool.models.wide import LEAST_COLUMNS
from emtool.support.arrays import Data, Floats, Indices, Parameters, row_chunks
from emtool.support.threads import mapped

SEEDS = 2**31 - 1
_ROWS, _CELLS, _FAR_ROWS, _FAR_SHARE = 100_000, 40_000_000, 1000, 0.02
_FEW = 5  # rows a column
_LLOYD_ITERATIONS, _LLOYD_TOL = 300, 1e-4


def plain_start(
    kind: str,
    family: str,
    data: WeightedData,
    g: int,
    guards: Safeguards,
    random_state: np.random.RandomState,
    threads: int,
) -> Parameters:
    """`kind` is scikit-learn's `init_params`. Large data is represented by a sample."""
    sample, rows = _sample(data, g, random_state)
    n, points = len(sample.data), _filled(sample, sample.data)
    if kind == "random":
        shares = random_state.uniform(size=(n, g))
        return start_from(
            family, sample, shares / shares.sum(axis=1, keepdims=True), guards, threads
        )
    if kind == "kmeans":
        labels, centres = _kmeans(sample, g, random_state, threads)
        rare = np.bincount(labels, minlength=g) < _FEW * sample.data.shape[1]
        if rows is not None and (
            wider := _with_far_rows(data, sample, rows, centres, rare, threads)
        ):
            sample, points = wider, _filled(wider, wider.data)
            tried = [centres, *(_kmeans(sample, g, random_state, threads)[1] for _ in range(3))]
            lloyd, distances = Lloyd(points, sample.centre, g, None, threads), np.empty(len(points))

            def inertia(centres: Floats) -> float:
                lloyd.assign(centres, distances)
                return float(distances @ sample.weights_of())

            lloyd.assign(min(tried, key=inertia))
            labels = lloyd.labels
        return _of_groups(family, sample, labels, g, guards, threads)
    if kind == "k-means++":
        chosen = seeds(points, sample.weights_of(), g, random_state, threads)
    else:
        chosen = random_state.choice(n, g, replace=n < g)
    return _of_groups(family, WeightedData(points[chosen]), np.arange(g), g, guards, threads)


def _filled(summary: WeightedData, rows: Data) -> Data:
    return np.where(np.isnan(rows), summary.centre, rows) if summary.has_gaps else rows


def _sample(
    data: WeightedData, g: int, random_state: np.random.RandomState
) -> tuple[WeightedData, Indices | None]:
    """With whole weights it is what repeated rows give. Also its rows, if it is not all of them."""
    (n, p), weights = data.data.shape, data.weights
    count = max(min(max(_ROWS, 200 * g * p), _CELLS // max(p, g)), 100 * g)
    whole = weights is None or (weights == weights.round()).all()
    if (data.total if whole else n) <= count:
        if weights is None or not whole:
            return data, None
        return WeightedData(
            np.repeat(data.data, weights.astype(int), axis=0), data.centre, None, data.has_gaps
        ), None
    rows, times = data.draw(count, np.random.default_rng(random_state.randint(SEEDS)))
    if whole:
        rows, times = np.repeat(rows, times.astype(int)), np.ones(count)
    return WeightedData(data.data[rows], data.centre, times, data.has_gaps), rows


def _kmeans(
    sample: WeightedData, g: int, random_state: np.random.RandomState, threads: int
) -> tuple[Indices, Floats]:
    points = _filled(sample, sample.data)
    kind = WideLloyd if points.shape[1] >= LEAST_COLUMNS else Lloyd
    lloyd = kind(points, sample.centre, g, sample.weights, threads)
    first = points[seeds(points, sample.weights_of(), g, random_state, threads)].astype(float)
    centres = lloyd.iterate(first, _LLOYD_ITERATIONS, _LLOYD_TOL)
    return lloyd.labels, centres


def _with_far_rows(
    data: WeightedData,
    sample: WeightedData,
    drawn: Indices,
    centres: Floats,
    rare: np.ndarray,
    threads: int,
) -> WeightedData | None:
    """The sample with the rows farthest from all centres, and with those of `rare` groups.

    None if k-means on all rows would not heed them.
    """
    total, far, farthest, weights = 0.0, np.empty(0, np.int64), np.empty(0), data.weights
    for chunk in row_chunks(len(data.data), max(1, data.data.shape[1] // 16)):
        points = _filled(data, data.data[chunk])
        distances = np.empty(len(points))
        lloyd = Lloyd(points, data.centre, len(centres), None, threads)
        lloyd.assign(centres, distances)
        total += distances.sum() if weights is None else distances @ weights[chunk]
        if rare.any():
            distances[rare[lloyd.labels]] = np.inf
        top = np.argpartition(distances, -min(_FAR_ROWS, len(points)))[-_FAR_ROWS:]
        far, farthest = np.append(far, chunk.start + top), np.append(farthest, distances[top])
        kept = np.argsort(-farthest)[:_FAR_ROWS]
        far, farthest = far[kept], farthest[kept]
    theirs = data.weights_of(far)
    if not rare.any() and (farthest - farthest[-1]) @ theirs <= _FAR_SHARE * total / len(centres):
        return None
    others = ~np.isin(drawn, far)
    scaled = np.append(sample.weights_of()[others], theirs * sample.total / data.total)
    return WeightedData(
        data.data[np.append(drawn[others], far)], data.centre, scaled, data.has_gaps
    )


def _of_groups(
    family: str, sample: WeightedData, labels: Indices, g: int, guards: Safeguards, threads: int
) -> Parameters:
    """The M-step for a partition. Each row then costs one component's work, not g."""
    if is_small(sample) or sample.has_gaps:
        return start_from(family, sample, np.eye(g)[labels], guards, threads)
    kind, p, weights = FAMILIES[family], sample.data.shape[1], sample.weights_of()

    def moments(k: int) -> tuple[float, Floats, Floats]:
        rows = np.flatnonzero(labels == k)
        z, own = sample.data[rows] - sample.centre, weights[rows]
        mass = own.sum() + guards.mass_floor * sample.total
        z -= (shift := own @ z / mass)
        if sample.weights is not None:
            z *= np.sqrt(own)[:, None]
        return (
            mass,
            sample.centre + shift,
            np.einsum("ij,ij->j", z, z) if kind.layout == VARIANCES else z.T @ z,
        )

    masses, means, each = map(np.array, zip(*mapped(moments, range(g), threads), strict=True))
    if kind.layout == SHARED:
        each = each.sum(axis=0, keepdims=True) / masses.sum()
    else:
        each = (each.T / masses).T
    each = each + guards.variance_floor * (1.0 if kind.layout == VARIANCES else np.eye(p))
    return {"weights": masses / masses.sum(), "means": means, "covariances": kind.shaped(each)}
