"""emtool fit and emtool predict."""

import logging
from contextlib import ExitStack
from pathlib import Path
from typing import TYPE_CHECKING, Any

import click

from emtool.cli.flags import flags
from emtool.cli.output import print_table
from emtool.errors import Interrupted
from emtool.options.tables import FIT, PREDICT, parsed
from emtool.support.files import descriptor_of, is_stream, require_output, user_path
from emtool.support.requirements import needing_dask

if TYPE_CHECKING:
    from emtool.fitting.job import FitOutcome

log = logging.getLogger("emtool")

_COLUMNS_PRINTED = 30
_COMPONENTS_ACROSS = 6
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
    report = Path(options["report"]) if "report" in options else None
    require_output(out, file)
    if report:
        require_output(report, file, out, flag="--report")
    from emtool.fitting.choosing.candidates import Candidate
    from emtool.fitting.job import fitted
    from emtool.fitting.model_file import write_model
    from emtool.fitting.options import fit_options
    from emtool.fitting.precompile import compiling_ahead
    from emtool.fitting.reporting.description import candidate_table

    aside = any(path and descriptor_of(path) == 1 for path in (out, report))
    finished: list[Candidate] = []
    with ExitStack() as stack:
        try:
            with compiling_ahead(options.get("jobs")):
                outcome = stack.enter_context(fitted(file, options, finished.append))
        except KeyboardInterrupt:
            if finished:
                print_table(*candidate_table(finished, fit_options(options)), err=aside)
            raise Interrupted("no model was written") from None
        write_model(out, outcome.model)
        _describe(outcome, out, aside)
        if report:
            from emtool.figures.fit_page import write_fit_page

            write_fit_page(report, outcome)
            click.echo(f"Wrote {report}", err=aside)


def _describe(outcome: "FitOutcome", out: Path, aside: bool) -> None:
    from emtool.fitting.reporting import description as told

    print_table(*told.candidate_table(outcome.chosen.candidates, outcome.options), err=aside)
    for table in told.cut_across(told.profile_table(outcome, _COLUMNS_PRINTED), _COMPONENTS_ACROSS):
        click.echo(err=aside)
        print_table(*table, err=aside)
    click.echo("\n".join(["", told.certainty_text(outcome), *told.doubt_texts(outcome)]), err=aside)
    click.echo(f"Wrote {out}, with {outcome.chosen.best.g} component(s)", err=aside)
    for retreat in outcome.model.facts["retreats"] if outcome.options.algo != "auto" else ():
        log.info("Guard: %s", retreat)
    for warning in outcome.model.facts["warnings"][len(outcome.source.warnings) :]:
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
    from emtool.fitting.prediction.annotation import Wanted
    from emtool.fitting.prediction.predict import predict_file

    options = parsed(given, _PREDICT)
    asked = ReadOptions.among(options), Wanted.among(options)
    if "scheduler" in options:
        with needing_dask():
            from emtool.fitting.prediction.on_dask import predict_folder
        rows = predict_folder(
            model, file, out := out or Path("labels"), *asked, options["scheduler"]
        )
    else:
        rows = predict_file(model, file, out := out or Path("labels.csv"), *asked)
    click.echo(f"Wrote {rows:,} rows to {out}", err=is_stream(out))
