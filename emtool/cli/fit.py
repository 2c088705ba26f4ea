"""emtool fit and emtool predict."""

import logging
from contextlib import ExitStack
from pathlib import Path
from typing import TYPE_CHECKING, Any

import click

from emtool.cli.flags import flags
from emtool.cli.output import print_table
from emtool.errors import Interrupted
from emtool.fitting.outputs import output_paths
from emtool.options.choices import require_read
from emtool.options.tables import FIT, PREDICT, parsed
from emtool.support.files import (
    STDOUT_DESCRIPTOR,
    descriptor_of,
    is_stream,
    user_path,
)
from emtool.support.requirements import needing_dask
from emtool.support.wording import counted

if TYPE_CHECKING:
    from emtool.fitting.job import FitOutcome

log = logging.getLogger("emtool")

_COLUMNS_PRINTED = 30  # of the data's columns, in the table of profiles
_COMPONENTS_ACROSS = 6  # further components go into another table below
_PREDICT = PREDICT | {"scheduler": FIT["scheduler"]}


@click.command()
@click.argument("file", type=user_path)
@flags(FIT)
@click.option(
    "--out", type=user_path, default="model.json", metavar="MODEL.json", show_default=True
)
def fit(file: Path, out: Path, **given: Any) -> None:
    """Find the clusters in FILE: CSV, TSV, JSON, Parquet, a workbook, .npy or IDX."""
    options = parsed(given, FIT)
    paths = output_paths(options, out, file)

    # The slow imports come after the checks, so that a bad flag is refused at once.
    from emtool.figures.fit_files import write_fit_files
    from emtool.fitting.choosing.candidates import Candidate
    from emtool.fitting.job import fitted
    from emtool.fitting.model_file import write_model
    from emtool.fitting.options import fit_options
    from emtool.fitting.precompile import compiling_ahead
    from emtool.fitting.reporting.description import candidate_table

    # If a file goes to standard output, the description must not mix with it.
    to_stderr = any(descriptor_of(path) == STDOUT_DESCRIPTOR for path in paths.values())
    finished: list[Candidate] = []
    with ExitStack() as stack:
        try:
            with compiling_ahead(options.get("jobs")):
                outcome = stack.enter_context(fitted(file, options, finished.append))
        except KeyboardInterrupt:
            if finished:
                header, rows = candidate_table(finished, fit_options(options))
                print_table(header, rows, err=to_stderr)
            raise Interrupted("no model was written") from None

        write_model(out, outcome.model)
        _describe(outcome, out, to_stderr)
        for path in write_fit_files(outcome, paths):
            click.echo(f"Wrote {path}", err=to_stderr)


def _describe(outcome: "FitOutcome", out: Path, to_stderr: bool) -> None:
    """Print the candidates, the components' profiles, how sure the fit is, and its warnings."""
    from emtool.fitting.reporting import description

    header, rows = description.candidate_table(outcome.chosen.candidates, outcome.options)
    print_table(header, rows, err=to_stderr)

    profiles = description.profile_table(outcome, _COLUMNS_PRINTED)
    for header, rows in description.split_wide_table(profiles, _COMPONENTS_ACROSS):
        click.echo(err=to_stderr)
        print_table(header, rows, err=to_stderr)

    lines = ["", description.certainty_text(outcome), *description.doubt_texts(outcome)]
    click.echo("\n".join(lines), err=to_stderr)
    click.echo(f"Wrote {out}, with {counted(outcome.chosen.best.g, 'component')}", err=to_stderr)

    facts = outcome.model.facts
    if outcome.options.algo != "auto":
        for retreat in facts["retreats"]:
            log.info("Guard: %s", retreat)
    # The list begins with the warnings about the file, which were shown while it was read.
    n_shown = len(outcome.source.warnings)
    for warning in facts["warnings"][n_shown:]:
        log.warning("%s", warning)


@click.command()
@click.argument("model", type=user_path)
@click.argument("file", type=user_path)
@click.option(
    "--out",
    type=user_path,
    metavar="FILE",
    help="CSV; Parquet if it ends so; or - for standard output. With --scheduler, a folder.  "
    "[default: labels.csv, or labels]",
)
@flags(_PREDICT)
def predict(model: Path, file: Path, out: Path | None, **given: Any) -> None:
    """Label each row of FILE, in order, with the most probable component of MODEL."""
    from emtool.datasets.dataset import ReadOptions
    from emtool.fitting.prediction.annotation import WantedColumns
    from emtool.fitting.prediction.predict import predict_file

    options = parsed(given, _PREDICT)
    require_read(options.keys() - {"scheduler"}, ReadOptions, WantedColumns)
    reading = ReadOptions.among(options)
    wanted = WantedColumns.among(options)
    if "scheduler" in options:
        with needing_dask():
            from emtool.fitting.prediction.on_dask import predict_folder
        out = out or Path("labels")
        n_rows = predict_folder(model, file, out, reading, wanted, options["scheduler"])
    else:
        out = out or Path("labels.csv")
        n_rows = predict_file(model, file, out, reading, wanted)
    click.echo(f"Wrote {counted(n_rows, 'row')} to {out}", err=is_stream(out))
