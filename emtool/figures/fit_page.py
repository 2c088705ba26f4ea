"""One self-contained page about a fitted mixture."""

import io
from itertools import islice
from pathlib import Path

import numpy as np
from matplotlib.figure import Figure

from emtool import __version__
from emtool.arrival.estimates import Estimate
from emtool.datasets.dataset import Layout
from emtool.datasets.roles import left_out
from emtool.figures import mixture
from emtool.figures.document import Element, Heading, Image, PageTable, Paragraph, as_html
from emtool.figures.saving import our_style
from emtool.fitting.job import FitOutcome
from emtool.fitting.reporting.description import (
    candidate_table,
    certainty_text,
    doubt_texts,
    format_with_deviation,
    profile_table,
    split_wide_table,
    telling_columns,
)
from emtool.models.mixture.scorer import Scorer
from emtool.support.files import printable, write_text
from emtool.support.threads import serial_blas
from emtool.support.wording import inflected

# The table of the least likely rows has at most this many rows, and columns of data.
_ROWS_LISTED = 10
_COLUMNS_LISTED = 12

# The profiles cover at most this many columns, and are cut into tables of this many components.
_COLUMNS_PROFILED = 100
_PARAMETERS_LISTED = 60
_COMPONENTS_ACROSS = 8


def write_fit_page(path: Path, outcome: FitOutcome, estimates: list[Estimate]) -> None:
    """Write the HTML page of `fit --report`, with its figures embedded."""
    elements = _summary(outcome)
    with our_style():
        elements += _overview_figures(outcome)
        elements += _profiles_section(outcome)
        elements += _estimates_section(estimates)
        elements += _criterion_section(outcome)
    elements += _least_likely_section(outcome)
    elements.append(Paragraph(f"Made by emtool {__version__}."))

    file_name = printable(outcome.source.table.path.name)
    write_text(path, as_html(f"Clusters in {file_name}", elements))


def _summary(outcome: FitOutcome) -> list[Element]:
    """Say what was fitted and how sure that is, with the columns left out and any warnings."""
    model = outcome.model
    best = outcome.chosen.best
    n_columns = len(model.layout.columns)
    opening = (
        f"A mixture of {best.g} {inflected(best.g, 'component')} ({best.family.variant}) on "
        f"{model.facts['rows']:,.0f} rows and {n_columns} {inflected(n_columns, 'column')}. "
        f"{certainty_text(outcome)}"
    )
    paragraphs: list[Element] = [Paragraph(opening)]
    paragraphs += [Paragraph(text) for text in doubt_texts(outcome)]

    unused_columns = ", ".join(left_out(outcome.source.table))
    if unused_columns:
        paragraphs.append(Paragraph(f"Columns left out: {unused_columns}."))

    warnings = model.facts["warnings"]
    paragraphs += [Paragraph(f"Warning: {warning}.", warning=True) for warning in warnings]
    if not warnings:
        paragraphs.append(Paragraph("There are no warnings."))
    return paragraphs


def _overview_figures(outcome: FitOutcome) -> list[Element]:
    """Show the components in the continuous columns and in the categorical ones, if any."""
    layout = outcome.model.layout
    images: list[Element] = []
    if layout.n_continuous:
        caption = (
            "In the columns that tell the components apart best. Of a large file, a sample of "
            "the rows is shown."
        )
        images.append(_image(mixture.scatter(outcome), caption))
    if layout.levels:
        caption = "The columns that tell the components apart best come first."
        images.append(_image(mixture.levels(outcome), caption))
    return images


def _profiles_section(outcome: FitOutcome) -> list[Element]:
    """Describe each component in tables, and in a figure unless all columns are categorical."""
    elements: list[Element] = [Heading(2, "Profiles")]
    whole_table = profile_table(outcome, _COLUMNS_PROFILED)
    for header, rows in split_wide_table(whole_table, _COMPONENTS_ACROSS):
        elements.append(PageTable(header, rows))

    layout = outcome.model.layout
    has_numbers = len(layout.levels) < len(layout.columns)
    if has_numbers:
        caption = "The table gives the same in the file's units."
        elements.append(_image(mixture.profiles(outcome), caption))
    return elements


def _estimates_section(estimates: list[Estimate]) -> list[Element]:
    """Tabulate the parameters, with a column for each component, and each ± its standard error."""
    cells: dict[str, dict[int | None, str]] = {}
    for row in estimates:
        name = ": ".join(part for part in (row.parameter, row.column, row.level) if part)
        text = format_with_deviation(row.estimate, row.standard_error)
        if row.note:
            text = f"{row.estimate:z.3g} ({row.note})"
        cells.setdefault(name, {})[row.component] = text

    g = sum(row.parameter == "weights" for row in estimates)
    rows = []
    for name, texts in islice(cells.items(), _PARAMETERS_LISTED):
        # A parameter that all components share stands under each.
        rows.append([name, *(texts.get(k) or texts[None] for k in range(g))])
    explanation = (
        "Each parameter as the model file has it, ± its standard error. About 95 % of the time, "
        "the truth lies within two standard errors. They take the number of components as given."
    )
    if len(cells) > len(rows):
        explanation += f" These are the first {len(rows)} of {len(cells):,}; --estimates has all."

    elements: list[Element] = [Heading(2, "Estimates"), Paragraph(explanation)]
    whole_table = (["component", *map(str, range(g))], rows)
    for header, part in split_wide_table(whole_table, _COMPONENTS_ACROSS):
        elements.append(PageTable(header, part))
    return elements


def _criterion_section(outcome: FitOutcome) -> list[Element]:
    header, rows = candidate_table(outcome.chosen.candidates, outcome.options)
    return [
        Heading(2, "The number of components"),
        _image(mixture.criterion(outcome), "The ring marks the model that was kept."),
        PageTable(header, rows),
    ]


def _least_likely_section(outcome: FitOutcome) -> list[Element]:
    return [
        Heading(2, "The least likely rows"),
        Paragraph(
            "Rows are counted from 1, below any header. They may be errors, or a rare group."
        ),
        _least_likely_table(outcome),
    ]


def _least_likely_table(outcome: FitOutcome) -> PageTable:
    """List the rows with the lowest log-density, with their cells in the most telling columns."""
    model = outcome.model
    scorer = Scorer(model.family, model.parameters, outcome.options.jobs)
    with serial_blas():
        worst, log_densities = outcome.data.worst(scorer.log_densities, _ROWS_LISTED)
    labels = scorer.responsibilities(worst.data).argmax(axis=1)
    shown_columns = sorted(telling_columns(model)[:_COLUMNS_LISTED])
    cells, file_rows = outcome.source.cells(worst.rows)

    header = ["row", "component", "log-density"]
    header += [model.layout.columns[j] for j in shown_columns]
    body = []
    for i, file_row in enumerate(file_rows):
        texts = [_cell_text(model.layout, j, cells[i, j]) for j in shown_columns]
        body.append([str(file_row + 1), str(labels[i]), f"{log_densities[i]:.4g}", *texts])
    return PageTable(header, body)


def _cell_text(layout: Layout, column: int, value: float) -> str:
    """Show a cell as a number, as the name of its level, or as nothing if it is missing."""
    if np.isnan(value):
        return ""
    levels = layout.levels_by_place().get(column)
    return f"{value:.7g}" if levels is None else levels[int(value)]


def _image(figure: Figure, caption: str) -> Image:
    content = io.BytesIO()
    figure.savefig(content, format="png", dpi=120)
    return Image(Path(), caption, content.getvalue())
