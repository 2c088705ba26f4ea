"""Missing cells and regressions, on mnist-pca20 with g = 12"""

import subprocess
import warnings
from functools import partial
from pathlib import Path
from tempfile import TemporaryDirectory

import numpy as np
import pygmmis
from sklearn.experimental import enable_iterative_imputer  # noqa: F401
from sklearn.impute import IterativeImputer, SimpleImputer
from stepmix import StepMix

import emtool
from benchmarks.common import interleaved, mnist_rows, print_header, print_row, timed
from emtool.datasets.builtin import with_gaps
from emtool.support.arrays import Floats

_PEER_ROWS = 3000


def pass_seconds(rows: Floats, model: str, **options: object) -> float:
    log = emtool.run("em", rows, model=model, components=12, start="rows", epochs=6, **options)
    return log.seconds.diff().median()


def peer_seconds(rows: Floats, model: str) -> float:
    """An iteration of StepMix, or for full covariances, which it lacks with gaps, of pyGMMis."""

    def fit(count: int) -> None:
        if model == "diag":
            quiet = {"verbose": 0, "progress_bar": 0, "random_state": 0, "abs_tol": 0}
            StepMix(12, measurement="gaussian_diag_nan", max_iter=count, **quiet).fit(rows)
        else:
            mixture, p = pygmmis.GMM(12, rows.shape[1]), rows.shape[1]
            mixture.amp[:], mixture.covar[:] = 1 / 12, np.diag(np.nanvar(rows, axis=0))
            mixture.mean[:] = np.nan_to_num(rows[:12])
            pygmmis.fit(mixture, rows, np.zeros((p, p)), None, "none", miniter=count, maxiter=count)

    return (timed(fit, 3) - timed(fit, 1)) / 2


def passes(rows: Floats, gapped: Floats) -> None:
    print_header("a pass", "ms", "over the complete pass", "the peer's over ours")
    cases = {
        "diag, 20 % missing": (gapped, "diag", {"keep_missing": True}),
        "full, 20 % missing": (gapped, "full", {"keep_missing": True}),
        "regression": (rows, "regression", {"target": "19"}),
        "experts": (rows, "experts", {"target": "19"}),
    }
    for name, (data, model, options) in cases.items():
        work = {
            "ours": partial(pass_seconds, data, model, **options),
            "plain": partial(pass_seconds, rows, "diag" if model == "diag" else "full"),
        }
        seconds, lead = interleaved(work), "-"
        if data is gapped:
            some = data[:_PEER_ROWS] if model == "full" else data
            theirs = peer_seconds(some, model)
            lead = f"{theirs / pass_seconds(some, model, **options):.0f}×"
        ratio = seconds["ours"] / seconds["plain"]
        print_row(name, f"{1e3 * seconds['ours']:.1f}", f"{ratio:.2f}×", lead)


def imputation(rows: Floats, gapped: Floats) -> None:
    print_header("imputed by", "root mean square error", "seconds")
    mixture = emtool.GaussianMixture(12, keep_missing=True, random_state=0)
    methods = {
        "emtool, full": lambda: mixture.fit(gapped).impute(gapped),
        "IterativeImputer": lambda: IterativeImputer(random_state=0).fit_transform(gapped),
        "the columns' means": lambda: SimpleImputer().fit_transform(gapped),
    }
    for name, method in methods.items():
        filled = []
        seconds = timed(lambda method=method, filled=filled: filled.append(method()))
        error = np.sqrt(np.square(filled[0] - rows)[np.isnan(gapped)].mean())
        print_row(name, f"{error:.3f}", f"{seconds:.1f}")


def tone_perception() -> None:
    print_header("tonedata", "log-likelihood", "intercept and slope of each line")
    with TemporaryDirectory() as folder:
        script, file = Path(__file__).with_name("flexmix.R"), Path(folder, "tone.csv")
        value, *lines = map(float, subprocess.check_output(["Rscript", script, file]).split())
        model = emtool.fit(file, 2, model="regression", target="tuned", tol=1e-10)
        ours = model.score_samples(file).sum(), model.coefficients.ravel()
    for name, (total, numbers) in {"flexmix": (value, lines), "emtool": ours}.items():
        print_row(name, f"{total:.2f}", ", ".join(f"{x:.3f}" for x in numbers))


def main() -> None:
    warnings.simplefilter("ignore")
    rows = mnist_rows()
    for table in (passes, imputation):
        table(rows, with_gaps(rows, 0.2))
        print()
    tone_perception()
