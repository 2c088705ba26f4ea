"""Fitting a file for each number of components asked for, and keeping the best by BIC."""

import logging
from pathlib import Path

from threadpoolctl import threadpool_limits

from emtool.datasets.dataset import ReadOptions
from emtool.datasets.read import read_file
from emtool.datasets.transform import transformed
from emtool.files import require_output
from emtool.fitting.fit import Fit, FitOptions, fit_mixture, require_room
from emtool.fitting.kmeans import TooFewRows
from emtool.fitting.model_file import SavedModel, write_model
from emtool.models.summary import Summary
from emtool.progress import progress_bar

log = logging.getLogger("emtool")


def fit_file(
    path: Path,
    out: Path,
    components: range,
    options: FitOptions,
    reading: ReadOptions,
    standardize: bool,
    pca: int | None,
) -> tuple[Fit, dict[int, Fit]]:
    """Writes the chosen model. Returns it, and all candidates by number of components."""
    require_output(out, path)
    dataset = read_file(path, reading)
    n, p = dataset.data.shape
    require_room(options.model, options.algo, n, min(components[-1], n), min(p, pca or p))
    fits: dict[int, Fit] = {}
    with threadpool_limits(1, "blas"), progress_bar("Fitting", len(components)) as bar:
        dataset, transform = transformed(dataset, standardize, pca)
        summary = Summary(dataset.data)
        for g in components:
            try:
                fits[g] = fit_mixture(summary, g, options)
            except TooFewRows:
                if not fits:
                    raise
                log.warning("There are too few distinct rows for %d or more components", g)
                break
            bar.update()
    best = min(fits.values(), key=lambda fit: fit.bic)
    assert dataset.layout is not None
    write_model(out, SavedModel(options.model, best.parameters, dataset.layout, transform), best, n)
    return best, fits
