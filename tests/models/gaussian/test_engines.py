"""The engines against one literal transcription, on seeded random problems."""

import numpy as np
import pytest
from numpy.testing import assert_allclose
from scipy.special import logsumexp, softmax
from scipy.stats import multivariate_normal

from emtool.datasets.rows import WeightedData
from emtool.fitting.convergence.converge import Plan, converge
from emtool.models.families import gaussian_family
from emtool.models.gaussian.centred import Centred
from emtool.models.gaussian.expanded import Expanded
from emtool.models.gaussian.safeguards import Safeguards
from emtool.models.gaussian.screened import Screened
from emtool.models.gaussian.wide import WideModel
from emtool.models.mixture.model import MixtureModel
from emtool.models.mixture.scorer import Scorer
from emtool.models.use import Use
from tests.helpers.samples import COVARIANCE_TYPES

SAFEGUARDS = {
    "none": {},
    "variance_floor": {"variance_floor": 0.3},
    "mass_floor": {"mass_floor": 1e-3},
    "rounding_variance": {"rounding_variance": 0.05},
    "relative_floor": {"relative_floor": 0.02},
    "pooled_rows": {"pooled_rows": 60},
    "least_rows": {"least_rows": 250},
    "correlated_rows": {"correlated_rows": 12_000},
}
SAFEGUARDS["all"] = {key: value for each in SAFEGUARDS.values() for key, value in each.items()}


def shaped(matrices, family):
    variances = np.diagonal(matrices, axis1=1, axis2=2)
    shapes = {"full": matrices, "tied": matrices[0], "diag": variances}
    return shapes.get(family, variances.mean(axis=1))


def as_matrices(covariances, family, g, p):
    if family in ("full", "tied"):
        return np.broadcast_to(covariances, (g, p, p))
    return np.broadcast_to(covariances.reshape(g, -1), (g, p))[:, :, None] * np.eye(p)


def problem(seed, family, n=None, p=None):
    """Sizes on either side of the vector width, with data far from the origin."""
    rng = np.random.default_rng(seed)
    n, p = n or rng.choice([90, 257, 700]), p or rng.choice([1, 3, 8, 9, 17])
    g = rng.choice([1, 2, 5, 9])
    means = 50 + rng.normal(size=(g, p)) * 2 / np.sqrt(p)
    y = means[rng.integers(g, size=n)] + rng.normal(size=(n, p))
    roots = np.eye(p) + rng.normal(size=(g, p, p)) * 0.2 / np.sqrt(p)
    theta = {
        "weights": rng.dirichlet(np.full(g, 8)),
        "means": means,
        "covariances": shaped(roots @ roots.mT, family).copy(),
    }
    return y.astype(rng.choice(["f4", "f8"]) if family == "diag" else "f8"), theta


def log_joint(y, theta, family, noise=0.0):
    matrices = as_matrices(theta["covariances"], family, *theta["means"].shape)
    return np.log(theta["weights"]) + np.transpose(
        [
            multivariate_normal(mean, matrix).logpdf(y)
            - noise * np.trace(np.linalg.inv(matrix)) / 2
            for mean, matrix in zip(theta["means"], matrices, strict=True)
        ]
    )


def em_step(y, counts, theta, family, guards, origins):
    """The likelihood at θ, and the next θ. The mass floor is a light row at each origin."""
    total, g = counts.sum(), len(origins)
    correlation = (total - g) / max(total - g, guards.correlated_rows)
    logs = log_joint(y, theta, family, guards.rounding_variance)
    each = softmax(logs, axis=1).T * counts / counts.sum()
    masses, z = each.sum(axis=1) + guards.mass_floor, y - origins[:, None]
    shifts = np.einsum("kn,knp->kp", each, z) / masses[:, None]
    masses, eye = masses[:, None, None], np.eye(y.shape[1])
    scatters = (z.mT * each[:, None]) @ z - masses * shifts[:, :, None] * shifts[:, None]
    pooled = scatters.sum(axis=0) / masses.sum()
    borrowed = np.maximum(guards.pooled_rows / total, guards.least_rows / total - masses)
    matrices = (scatters + borrowed * pooled) / (masses + borrowed)
    matrices = pooled[None] if family == "tied" else matrices
    matrices = matrices * np.where(eye, 1 + guards.relative_floor, correlation)
    matrices += (guards.variance_floor + guards.rounding_variance) * eye
    return np.average(logsumexp(logs, axis=1), weights=counts), {
        "weights": masses.ravel() / masses.sum(),
        "means": origins + shifts,
        "covariances": shaped(matrices, family),
    }


def engine_of(model):
    return type(model.bindings[0] if isinstance(model, MixtureModel) else model)


def engines(family, data, theta, guards):
    """Each with the origins of its statistic."""
    kind, means = gaussian_family(family, data.width, guards), theta["means"]
    centred, expanded = (
        kind.model(data, theta, x) for x in (Use(careful=True), Use(benchmarking=True))
    )
    assert (engine_of(centred), engine_of(expanded)) == (Centred, Expanded)
    yield centred, means
    yield expanded, np.broadcast_to(data.centre, means.shape)
    if family in ("full", "tied"):
        yield WideModel(kind.terms[0].kind, guards, data, means, threads=2), means


def assert_same(found, expected):
    for name, values in expected.items():
        assert_allclose(found[name], values, rtol=1e-9, atol=1e-11, err_msg=name)


@pytest.mark.parametrize("family", COVARIANCE_TYPES)
@pytest.mark.parametrize("safeguard", SAFEGUARDS)
@pytest.mark.parametrize("seed", range(4))
def test_a_pass_and_an_m_step(family, safeguard, seed):
    (y, theta), guards = problem(seed, family), Safeguards(**SAFEGUARDS[safeguard])
    counts = np.random.default_rng(seed).uniform(0.2, 3, len(y)) if seed % 2 else np.ones(len(y))
    for engine, origins in engines(family, WeightedData(y, weights=counts), theta, guards):
        likelihood, expected = em_step(y, counts, theta, family, guards, origins)
        s_bar, neg_w = engine.full_pass(engine.theta_of(theta))
        assert neg_w() == pytest.approx(likelihood, rel=1e-11), type(engine)
        assert_same(engine.T(s_bar).parameters, expected)


@pytest.mark.parametrize("family", COVARIANCE_TYPES)
@pytest.mark.parametrize("seed", range(6))
def test_scores(family, seed):
    y, theta = problem(seed, family)
    logs, data = log_joint(y, theta, family), WeightedData(y)
    for engine, _ in engines(family, data, theta, Safeguards()):
        responsibilities, densities = np.empty_like(logs), np.empty(len(y))
        engine.score(engine.theta_of(theta), data, responsibilities, densities)
        assert_allclose(responsibilities, softmax(logs, axis=1), atol=1e-11)
        assert_allclose(densities, logsumexp(logs, axis=1), rtol=1e-11)


SHAPES = {"small": (300, 4), "long": (9000, 6), "wide": (900, 64)}


@pytest.mark.parametrize(
    ("family", "shape", "expected"),
    [
        ("full", "small", Centred),
        ("full", "long", Expanded),
        ("full", "wide", WideModel),
        ("tied", "wide", Expanded),
        ("diag", "wide", Screened),
        ("spherical", "wide", Screened),
    ],
)
def test_the_shapes_below_reach_every_engine(family, shape, expected):
    y, theta = problem(0, family, *SHAPES[shape])
    model = gaussian_family(family, y.shape[1]).model(WeightedData(y), theta, Use())
    assert engine_of(model) is expected


@pytest.mark.slow
@pytest.mark.parametrize("family", COVARIANCE_TYPES)
@pytest.mark.parametrize("safeguard", sorted(SAFEGUARDS.keys() - {"mass_floor", "all"}))
@pytest.mark.parametrize("shape", SHAPES)
def test_a_fit_and_its_scores_whichever_engine_is_chosen(family, safeguard, shape):
    y, theta = problem(1, family, *SHAPES[shape])
    guards, history = Safeguards(**SAFEGUARDS[safeguard], stable=True), []
    kind = gaussian_family(family, y.shape[1], guards)
    fit = converge(kind, WeightedData(y), theta, Plan("em", 0.0, 3))
    for _ in range(3):
        last = theta
        likelihood, theta = em_step(y, np.ones(len(y)), theta, family, guards, theta["means"])
        history.append(likelihood)
    assert_allclose(fit.history, history, rtol=1e-10)
    assert_same(fit.parameters, last)
    densities = Scorer(gaussian_family(family, y.shape[1]), last, threads=1)(y)[1]
    assert_allclose(densities, logsumexp(log_joint(y, last, family), axis=1), rtol=1e-10)


def wide_problem(seed, family, gap, scale=1.0):
    """Groups of close components. Between the groups, logits differ by about gap² / 2."""
    rng = np.random.default_rng(seed)
    n, p, g = rng.choice([801, 1000]), rng.choice([64, 67, 130]), rng.choice([3, 5, 18, 37])
    centres = rng.normal(size=(g, p)) * gap / np.sqrt(2 * p)
    means = 5 + centres[np.arange(g) // 2] + rng.normal(size=(g, p)) / np.sqrt(p)
    y = means[rng.permutation(n) % g] + rng.normal(size=(n, p))
    variances = rng.uniform(0.9, 1.1, (g, p) if family == "diag" else g)
    theta = {
        "weights": rng.dirichlet(np.full(g, 8)),
        "means": means * scale,
        "covariances": variances * scale**2,
    }
    return (y * scale).astype("f4" if seed % 2 and scale == 1 else "f8"), theta


@pytest.mark.slow
@pytest.mark.parametrize("family", ["diag", "spherical"])
@pytest.mark.parametrize(
    ("gap", "scale"), [(1, 1), (9, 1), (14, 1), (3000, 1), (14, 1e25), (14, 1e-25), (14, 3e18)]
)
@pytest.mark.parametrize("seed", range(4))
def test_the_screen_loses_nothing_even_where_float32_rounds_or_overflows(family, gap, scale, seed):
    y, theta = wide_problem(seed, family, gap, scale)
    counts = np.random.default_rng(seed).uniform(0.2, 3, len(y)) if seed > 1 else np.ones(len(y))
    data, kind = WeightedData(y, weights=counts), gaussian_family(family, y.shape[1])
    engine, logs = kind.model(data, theta, Use(2)), log_joint(y, theta, family)
    assert engine_of(engine) is Screened
    lost = 1e-11 + 1e-15 * gap**2  # to the expansion's own cancellation, in float64
    likelihood, expected = em_step(y, counts, theta, family, Safeguards(), theta["means"])
    s_bar, neg_w = engine.full_pass(engine.theta_of(theta))
    assert neg_w() == pytest.approx(likelihood, abs=lost, rel=1e-12)
    for name, values in engine.T(s_bar).parameters.items():
        assert_allclose(values, expected[name], rtol=100 * lost, err_msg=name)
    responsibilities, densities = Scorer(kind, theta, threads=2)(y)
    assert_allclose(responsibilities, softmax(logs, axis=1), atol=10 * lost)
    assert_allclose(densities, logsumexp(logs, axis=1), atol=10 * lost, rtol=1e-12)


def test_the_screen_tells_apart_light_components_that_float32_cannot():
    """So far out, rough logits err by thousands of nats."""
    y, theta = wide_problem(0, "diag", gap=14)
    rng, (g, p) = np.random.default_rng(0), theta["means"].shape
    assert g > 8
    theta["means"][:2] += 2e4
    theta["weights"][:2] = 1e-5
    y[:100] = theta["means"][:2].mean(axis=0) + rng.normal(size=(100, p))
    kind = gaussian_family("diag", p)
    assert engine_of(kind.model(WeightedData(y), theta, Use(scoring=True))) is Screened
    expected = softmax(log_joint(y, theta, "diag"), axis=1)
    assert_allclose(Scorer(kind, theta, threads=1).responsibilities(y), expected, atol=1e-4)


@pytest.mark.slow
@pytest.mark.parametrize("algo", ["spider-em", "fiem"])
def test_mini_batches_take_the_same_path_without_the_screen(monkeypatch, algo):
    y, theta = wide_problem(0, "diag", gap=14)
    family = gaussian_family("diag", y.shape[1], Safeguards(1e-6, stable=True))
    screened = converge(family, WeightedData(y), theta, Plan(algo, 0.0, 3))
    monkeypatch.setattr("emtool.models.gaussian.term.Screened", Expanded)
    plain = converge(family, WeightedData(y), theta, Plan(algo, 0.0, 3))
    assert_same(screened.parameters, plain.parameters)


@pytest.mark.parametrize("algo", ["em", "auto", "spider-em"])
def test_a_fit_that_outgrows_its_engine_goes_on_and_counts_every_pass(monkeypatch, algo):
    """A broad start narrows to a cluster of spread 1e-6, a thousand from the centre."""
    rng, engines_used, full_pass = np.random.default_rng(0), [], MixtureModel.full_pass
    y = np.vstack([rng.normal(size=(30_000, 2)), 1e3 + 1e-6 * rng.normal(size=(3000, 2))])
    start = {
        "weights": np.array([0.5, 0.5]),
        "means": np.array([[0.0, 0], [700, 700]]),
        "covariances": np.array([1e5 * np.eye(2)] * 2),
    }
    monkeypatch.setattr(
        MixtureModel, "full_pass", lambda *a: engines_used.append(engine_of(a[0])) or full_pass(*a)
    )
    family = gaussian_family("full", 2, Safeguards(stable=True))
    fit = converge(family, WeightedData(y), start, Plan(algo, 1e-8, 200, near=True))
    assert fit.converged and (engines_used[0], engines_used[-1]) == (Expanded, Centred)
    assert len(engines_used) <= len(fit.history) + len(fit.retreats)
    assert_allclose(fit.parameters["covariances"][1], np.cov(y[30_000:].T, ddof=0), atol=1e-15)
