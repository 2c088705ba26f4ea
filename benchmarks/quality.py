"""Median log-likelihood over 10 seeds: `fit` minus scikit-learn's default fit"""

from statistics import median

from plotnine.data import diamonds
from sklearn import datasets
from sklearn.mixture import GaussianMixture
from threadpoolctl import threadpool_limits

from benchmarks.common import mnist_rows, print_header, print_row
from emtool.fitting.fit import FitOptions, fit_mixture
from emtool.models.families import COVARIANCE_TYPES
from emtool.models.summary import Summary

SEEDS = range(10)


def main() -> None:
    cases = {
        "mnist-pca20": (mnist_rows(), 12),
        "wine": (datasets.load_wine().data, 3),
        "breast cancer": (datasets.load_breast_cancer().data, 2),
        "digits": (datasets.load_digits().data, 10),
        "diamonds": (diamonds.select_dtypes("number").to_numpy(), 8),
        "a photograph's pixels": (datasets.load_sample_image("china.jpg").reshape(-1, 3), 8),
    }
    print_header("data", "n × p", "g", *COVARIANCE_TYPES)
    for name, (table, g) in cases.items():
        rows, cells = table.astype(float, order="C"), []
        for family in COVARIANCE_TYPES:
            with threadpool_limits(1):
                ours = [fit_mixture(Summary(rows), g, FitOptions(family, seed=s)) for s in SEEDS]
                theirs = [
                    GaussianMixture(g, covariance_type=family, random_state=s).fit(rows)
                    for s in SEEDS
                ]
            gap = median(f.log_likelihood for f in ours) - median(m.score(rows) for m in theirs)
            cells.append(f"{gap:+.4f}")
        print_row(name, "{:,} × {}".format(*rows.shape), g, *cells)
