"""One self-contained page about a fitted mixture."""

import io
from pathlib import Path

import numpy as np
from matplotlib.figure import Figure

from emtool import __version__
from emtool.datasets.dataset import Layout
from emtool.datasets.roles import left_out
from emtool.figures import mixture
from emtool.figures.document import Element, Heading, Image, PageTable, Paragraph, as_html
from emtool.figures.saving import our_style
from emtool.fitting.job import FitOutcome
from emtool.fitting.reporting.description import (
    candidate_table,
    certainty_text,
    cut_across,
    doubt_texts,
    profile_table,
    telling_columns,
)
from emtool.models.mixture.scorer import Scorer
from emtool.support.files import printable, write_text
from emtool.support.threads import serial_blas

_ROWS_LISTED = 10
_COLUMNS_LISTED = 12
_COLUMNS_PROFILED = 100
_COMPONENTS_ACROSS = 8


def _image(figure: Figure, caption: str) -> Image:
    content = io.BytesIO()
    figure.savefig(content, format="png", dpi=120)
    return Image(Path(), caption, content.getvalue())


def _cell(layout: Layout, column: int, value: float) -> str:
    if np.isnan(value):
        return ""
    levels = layout.levels_by_place().get(column)
    return f"{value:.7g}" if levels is None else levels[int(value)]


def _least_likely(outcome: FitOutcome) -> PageTable:
    model = outcome.model
    scorer = Scorer(model.family, model.parameters, outcome.options.jobs)
    with serial_blas():
        (worst, rows), logs = outcome.data.worst(scorer.log_densities, _ROWS_LISTED)
    labels = scorer.responsibilities(worst).argmax(axis=1)
    shown = np.sort(telling_columns(model)[:_COLUMNS_LISTED])
    cells, places = outcome.source.cells(rows)
    body = [
        [
            str(row + 1),
            str(label),
            f"{log:.4g}",
            *(_cell(model.layout, j, x) for j, x in zip(shown, values, strict=True)),
        ]
        for row, label, log, values in zip(places, labels, logs, cells[:, shown], strict=True)
    ]
    return PageTable(
        ["row", "component", "log-density", *(model.layout.columns[j] for j in shown)], body
    )


def _profile_tables(outcome: FitOutcome) -> list[PageTable]:
    tables = cut_across(profile_table(outcome, _COLUMNS_PROFILED), _COMPONENTS_ACROSS)
    return [PageTable(*each) for each in tables]


def write_fit_page(path: Path, outcome: FitOutcome) -> None:
    model = outcome.model
    best = outcome.chosen.best
    name = printable(outcome.source.table.path.name)
    warnings = model.facts["warnings"]
    unused = ", ".join(left_out(outcome.source.table))
    blocks: list[Element] = [
        Paragraph(
            f"A mixture of {best.g} component(s) ({best.family.variant}) on "
            f"{model.facts['rows']:,.0f} rows and {len(model.layout.columns)} column(s). "
            f"{certainty_text(outcome)}"
        ),
        *map(Paragraph, doubt_texts(outcome)),
        *[Paragraph(f"Columns left out: {unused}.")] * bool(unused),
        *(Paragraph(f"Warning: {warning}.", warning=True) for warning in warnings),
        *[Paragraph("There are no warnings.")] * (not warnings),
    ]
    with our_style():
        if model.layout.n_continuous:
            caption = (
                "In the columns that tell the components apart best. Of a large file, a sample of "
                "the rows is shown."
            )
            blocks.append(_image(mixture.scatter(outcome), caption))
        if model.layout.levels:
            caption = "The columns that tell the components apart best come first."
            blocks.append(_image(mixture.levels(outcome), caption))
        blocks += [Heading(2, "Profiles"), *_profile_tables(outcome)]
        if len(model.layout.levels) < len(model.layout.columns):
            caption = "The table gives the same in the file's units."
            blocks.append(_image(mixture.profiles(outcome), caption))
        blocks += [
            Heading(2, "The number of components"),
            _image(mixture.criterion(outcome), "The ring marks the model that was kept."),
            PageTable(*candidate_table(outcome.chosen.candidates, outcome.options)),
        ]
    blocks += [
        Heading(2, "The least likely rows"),
        Paragraph(
            "Rows are counted from 1, below any header. They may be errors, or a rare group."
        ),
        _least_likely(outcome),
        Paragraph(f"Made by emtool {__version__}."),
    ]
    write_text(path, as_html(f"Clusters in {name}", blocks))
