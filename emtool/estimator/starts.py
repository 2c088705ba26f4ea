"""The estimator's starts for the values of `init_params` that scikit-learn has."""

import numpy as np

from emtool.datasets.rows import Sample, WeightedData
from emtool.fitting.sample import with_extra_rows
from emtool.fitting.search.kmeans import Lloyd, choose_seeds
from emtool.models.families import gaussian_family
from emtool.models.mixture.family import Family
from emtool.models.mixture.scorer import Scorer
from emtool.support.arrays import Data, Floats, Indices, Parameters

SEED_LIMIT = 2**31 - 1
"""Seeds that are drawn from the estimator's RandomState lie below this."""

# A start is made from this many rows, or from more for a large model, within a bound on the cells.
_SAMPLE_ROWS = 100_000
_ROWS_A_MEAN_ENTRY = 200
_MOST_SAMPLE_CELLS = 40_000_000
_LEAST_ROWS_A_COMPONENT = 100

# These two are the defaults of scikit-learn's KMeans.
_LLOYD_ITERATIONS = 300
_LLOYD_TOL = 1e-4

_FAR_ROWS = 1000
"""This many of the farthest rows may join the sample, in case it has missed a rare cluster."""
_FAR_SHARE = 0.02
"""They do if they add more than this share of an average group's inertia."""
_RARE_ROWS_A_COLUMN = 5
"""They also do if a group is rare, with fewer sampled rows than this for each column."""
_FURTHER_TRIES = 3
"""Once they have joined, k-means is run this many more times."""


def sklearn_start(
    init_params: str,
    family: Family,
    data: WeightedData,
    g: int,
    random_state: np.random.RandomState,
    threads: int,
) -> Parameters:
    """Make the start that scikit-learn's `init_params` names. Large data gives only a sample."""
    drawn = _draw_sample(data, g, random_state)
    sample = drawn.data
    if init_params == "random":
        draws = random_state.uniform(size=(sample.n, g))
        return family.start_from(sample, draws / draws.sum(axis=1, keepdims=True), threads)
    if init_params == "kmeans":
        sample, labels = _kmeans_partition(data, drawn, g, random_state, threads)
        return family.start_from(sample, np.eye(g).take(labels, axis=0), threads)

    # The other two methods give each component a single row.
    points = _with_gaps_filled(sample)
    if init_params == "k-means++":
        chosen = choose_seeds(points, sample.weights_of(), g, random_state, threads)
    else:
        chosen = random_state.choice(sample.n, g, replace=sample.n < g)
    return family.start_from(WeightedData(points[chosen]), np.eye(g), threads)


def _with_gaps_filled(data: WeightedData) -> Data:
    if not data.has_gaps:
        return data.values
    return np.where(np.isnan(data.values), data.centre, data.values)


def _draw_sample(data: WeightedData, g: int, random_state: np.random.RandomState) -> Sample:
    """Return the rows from which to make a start: all of them, unless they are very many.

    Whole weights are written out as repeated rows, so that both give the same start.
    """
    wanted = max(_SAMPLE_ROWS, _ROWS_A_MEAN_ENTRY * g * data.width)
    affordable = _MOST_SAMPLE_CELLS // max(data.width, g)
    count = max(min(wanted, affordable), _LEAST_ROWS_A_COMPONENT * g)

    has_whole_weights = data.weights is None or (data.weights == data.weights.round()).all()
    n_rows = data.total if has_whole_weights else data.n
    if n_rows > count:
        rng = np.random.default_rng(random_state.randint(SEED_LIMIT))
        sample, places = data.sample(count, rng)
    else:
        sample = data
        places = np.arange(data.n)
    if sample.weights is None or not has_whole_weights:
        return Sample(sample, places)

    repeated = np.repeat(np.arange(sample.n), sample.weights.astype(int))
    return Sample(sample.subset(repeated, np.ones(len(repeated))), places[repeated])


def _kmeans_partition(
    data: WeightedData, drawn: Sample, g: int, random_state: np.random.RandomState, threads: int
) -> tuple[WeightedData, Indices]:
    """Partition the sample by k-means, and return the rows that were used with their labels.

    If the data has far rows that matter, they join the sample, and the best of several runs counts.
    """
    sample = drawn.data
    lloyd, centres = _run_kmeans(sample, g, random_state, threads)
    is_part = sample.total < data.total
    far = _far_rows(data, sample, lloyd, centres, threads) if is_part else None
    if far is None:
        return sample, lloyd.labels

    sample = with_extra_rows(drawn, far, data).data
    candidates = [centres]
    for _ in range(_FURTHER_TRIES):
        lloyd, centres = _run_kmeans(sample, g, random_state, threads)
        candidates.append(centres)
    weights = sample.weights_of()
    best = min(candidates, key=lambda candidate: lloyd.assign(candidate) @ weights)
    lloyd.assign(best)
    return sample, lloyd.labels


def _run_kmeans(
    sample: WeightedData, g: int, random_state: np.random.RandomState, threads: int
) -> tuple[Lloyd, Floats]:
    """Run k-means from new seeds, and return its final state and its centres, (g, p)."""
    points = _with_gaps_filled(sample)
    weights = sample.weights_of()
    lloyd = Lloyd(points, sample.centre, g, weights, threads)
    seeds = choose_seeds(points, weights, g, random_state, threads)
    centres = lloyd.iterate(points[seeds].astype(float), _LLOYD_ITERATIONS, _LLOYD_TOL)
    return lloyd, centres


def _far_rows(
    data: WeightedData, sample: WeightedData, lloyd: Lloyd, centres: Floats, threads: int
) -> Sample | None:
    """Return the rows farthest from all sizeable groups, or None if k-means would not heed them."""
    g, p = centres.shape
    is_rare = np.bincount(lloyd.labels, minlength=g) < _RARE_ROWS_A_COLUMN * p
    means = centres if is_rare.all() else centres[~is_rare]

    # Under equal spherical Gaussians, a log-density is about −½ the squared distance from the
    # nearest mean, in units of the variance. So a mixture's scorer can find the far rows.
    variance = max(lloyd.inertia() / sample.total / p, 1e-100)
    parameters = {
        "weights": np.full(len(means), 1 / len(means)),
        "means": means,
        "covariances": np.full(len(means), variance),
    }
    scorer = Scorer(gaussian_family("spherical", p), parameters, threads)
    far, log_densities = data.worst(scorer.log_densities, _FAR_ROWS)

    # Both inertias are in those units. The excess is over the nearest of the far rows.
    excess_inertia = 2 * (log_densities[-1] - log_densities) @ far.data.weights_of()
    group_inertia = data.total * p / g
    if is_rare.any() or excess_inertia > _FAR_SHARE * group_inertia:
        return far
    return None
