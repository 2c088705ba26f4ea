"""scikit-learn's starts, for the estimator."""

import numpy as np

from emtool.datasets.rows import Sample, WeightedData
from emtool.fitting.sample import with_all_of
from emtool.fitting.search.kmeans import Lloyd, seeds
from emtool.models.families import gaussian_family
from emtool.models.mixture.family import Family
from emtool.models.mixture.scorer import Scorer
from emtool.support.arrays import Data, Floats, Parameters

SEEDS = 2**31 - 1
_ROWS = 100_000
_CELLS = 40_000_000
_FAR_ROWS = 1000
_FAR_SHARE = 0.02
_FEW = 5  # rows a column
_LLOYD_ITERATIONS = 300
_LLOYD_TOL = 1e-4
_FURTHER_TRIES = 3


def sklearn_init(
    kind: str,
    family: Family,
    data: WeightedData,
    g: int,
    random_state: np.random.RandomState,
    threads: int,
) -> Parameters:
    """`kind` is scikit-learn's `init_params`. Large data is represented by a sample."""
    drawn = _sample(data, g, random_state)
    sample = drawn.data
    if kind == "random":
        each = random_state.uniform(size=(sample.n, g))
        return family.start_from(sample, each / each.sum(axis=1, keepdims=True), threads)
    if kind == "kmeans":
        lloyd, centres = _kmeans(sample, g, random_state, threads)
        if sample.total < data.total and (far := _far_rows(data, sample, lloyd, centres, threads)):
            sample = with_all_of(drawn, far, data).data
            further = [_kmeans(sample, g, random_state, threads) for _ in range(_FURTHER_TRIES)]
            lloyd = further[0][0]
            tried = [centres, *(each for _, each in further)]
            lloyd.assign(min(tried, key=lambda each: lloyd.assign(each) @ sample.weights_of()))
        return family.start_from(sample, np.eye(g).take(lloyd.labels, axis=0), threads)
    if kind == "k-means++":
        chosen = seeds(_filled(sample), sample.weights_of(), g, random_state, threads)
    else:
        chosen = random_state.choice(sample.n, g, replace=sample.n < g)
    return family.start_from(WeightedData(_filled(sample)[chosen]), np.eye(g), threads)


def _filled(data: WeightedData) -> Data:
    return (
        np.where(np.isnan(data.values), data.centre, data.values) if data.has_gaps else data.values
    )


def _sample(data: WeightedData, g: int, random_state: np.random.RandomState) -> Sample:
    """With whole weights it is what repeated rows give."""
    count = max(min(max(_ROWS, 200 * g * data.width), _CELLS // max(data.width, g)), 100 * g)
    whole = data.weights is None or (data.weights == data.weights.round()).all()
    sample = data
    places = np.arange(data.n)
    if (data.total if whole else data.n) > count:
        sample, places = data.sample(count, np.random.default_rng(random_state.randint(SEEDS)))
    if sample.weights is None or not whole:
        return Sample(sample, places)
    each = np.repeat(np.arange(sample.n), sample.weights.astype(int))
    return Sample(sample.subset(each, np.ones(len(each))), places[each])


def _kmeans(
    sample: WeightedData, g: int, random_state: np.random.RandomState, threads: int
) -> tuple[Lloyd, Floats]:
    points = _filled(sample)
    weights = sample.weights_of()
    lloyd = Lloyd(points, sample.centre, g, weights, threads)
    first = points[seeds(points, weights, g, random_state, threads)].astype(float)
    return lloyd, lloyd.iterate(first, _LLOYD_ITERATIONS, _LLOYD_TOL)


def _far_rows(
    data: WeightedData, sample: WeightedData, lloyd: Lloyd, centres: Floats, threads: int
) -> Sample | None:
    """The rows farthest from all sizeable groups, or None if k-means would not heed them."""
    (g, p) = centres.shape
    inertia = lloyd.inertia() / sample.total
    rare = np.bincount(lloyd.labels, minlength=g) < _FEW * p
    means = centres[rare.all() | ~rare]
    variance = max(inertia / p, 1e-100)
    weights, variances = np.full((2, len(means)), [[1 / len(means)], [variance]])
    parameters = {"weights": weights, "means": means, "covariances": variances}
    scorer = Scorer(gaussian_family("spherical", p), parameters, threads)
    far, logs = data.worst(scorer.log_densities, _FAR_ROWS)
    # Both are in units of the variance, as a log-density is about −½ the squared distance.
    excess = 2 * (logs[-1] - logs) @ far.data.weights_of()
    group_inertia = data.total * p / g
    return far if rare.any() or excess > _FAR_SHARE * group_inertia else None
