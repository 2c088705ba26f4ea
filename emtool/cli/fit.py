"""emtool fit and emtool predict."""

import logging
from pathlib import Path
from typing import Any

import click

from emtool.algorithms.catalogue import BUILT_IN, traits_of
from emtool.cli.flags import flags
from emtool.cli.output import print_table
from emtool.errors import InputError
from emtool.options import values as v
from emtool.options.tables import EXECUTION, PREPARING, READING, Option, parsed

log = logging.getLogger("emtool")

_FITTING = {
    "model": Option(
        v.one_of("full", "tied", "diag", "spherical"),
        "NAME",
        "The covariances: full (default), tied, diag or spherical.",
    ),
    "algo": Option(v.one_of("auto", *BUILT_IN), "NAME", "auto (default), or one of run's seven."),
    "seed": Option(v.seed, "S", "The seed of the starts and the batches.  [default: 0]"),
    "n_init": Option(v.count, "N", "Starts to try on the subsample.  [default: 6]"),
    "tol": Option(v.positive, "T", "Stop when an EM step gains less per row.  [default: 1e-5]"),
    "max_passes": Option(v.count, "N", "Give up after N full passes.  [default: 1000]"),
    "jobs": EXECUTION["jobs"],
}
_FIT = {
    "components": Option(v.count_range, "K|K1..K2", "How many; a range picks by BIC.  [required]"),
    **_FITTING,
    **PREPARING,
    **READING,
}


@click.command()
@click.argument("file", type=Path)
@flags(_FIT)
@click.option("--out", type=Path, default="model.json", metavar="MODEL.json", show_default=True)
def fit(file: Path, out: Path, **given: Any) -> None:
    """Fit a Gaussian mixture to FILE: CSV, TSV, Parquet, .npy or IDX."""
    options = parsed(given, _FIT)
    if "components" not in options:
        raise InputError("give --components K, or a range such as 2..20 to pick by BIC")
    from emtool.datasets.dataset import ReadOptions
    from emtool.fitting.fit import FitOptions
    from emtool.fitting.selection import fit_file

    best, fits = fit_file(
        file,
        out,
        options["components"],
        FitOptions(**{key: options[key] for key in _FITTING if key in options}),
        ReadOptions.among(options),
        options.get("standardize", False),
        options.get("pca"),
    )
    rows = [
        [
            str(g),
            f"{each.log_likelihood:.5f}",
            f"{each.bic:,.1f}",
            traits_of(each.algo).label,
            str(each.passes),
            "yes" if each.converged else "no",
            "best" if each is best and len(fits) > 1 else "",
        ]
        for g, each in fits.items()
    ]
    print_table(
        ["components", "log-likelihood", "BIC", "algorithm", "passes", "converged", ""], rows
    )
    click.echo(f"Wrote {out}, with {len(best.parameters['weights'])} component(s)")
    for retreat in best.retreats:
        log.info("Guard: %s", retreat)
    if not best.converged:
        log.warning("The fit has not converged after %d passes; raise --max-passes", best.passes)


@click.command()
@click.argument("model", type=Path)
@click.argument("file", type=Path)
@click.option("--out", type=Path, default="labels.csv", metavar="LABELS.csv", show_default=True)
@click.option("--probabilities", is_flag=True, help="Add each component's probability.")
@click.option("--log-density", is_flag=True, help="Add the mixture's log-density.")
@flags(READING)
def predict(
    model: Path, file: Path, out: Path, probabilities: bool, log_density: bool, **given: Any
) -> None:
    """Label each row of FILE, in order, with the most probable component of MODEL."""
    from emtool.datasets.dataset import ReadOptions
    from emtool.fitting.predict import predict_file

    reading = ReadOptions.among(parsed(given, READING))
    rows = predict_file(model, file, out, reading, probabilities, log_density)
    click.echo(f"Wrote {rows:,} rows to {out}", err=not out.is_file())
