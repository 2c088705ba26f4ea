"""The warnings that users get about the chosen mixture."""

import shlex
from collections.abc import Sequence

import numpy as np

from emtool.datasets.logs import Logs
from emtool.fitting import rules
from emtool.fitting.assignments import Assignments
from emtool.fitting.choosing.selection import ChosenMixture
from emtool.fitting.options import FitOptions
from emtool.fitting.policy import policy_for
from emtool.fitting.reporting.doubts import Doubts
from emtool.fitting.source import Source
from emtool.models.mixture.scorer import Scorer
from emtool.support.arrays import Data, Indices
from emtool.support.wording import counted, inflected

_EXAMINED_CELLS = 200_000
"""A check that looks at the rows' cells thins the rows out to about this many cells."""


def format_groups(groups: list[list[int]]) -> str:
    """Write groups of two or more components as in "0, 2 and 5; 1 and 3"."""
    texts = []
    for group in groups:
        all_but_last = ", ".join(map(str, group[:-1]))
        texts.append(f"{all_but_last} and {group[-1]}")
    return "; ".join(texts)


def remarks_on_k(choice: ChosenMixture, doubts: Doubts, options: FitOptions) -> list[str]:
    """Warn if the number of components is in doubt, or if the user's range was cut short."""
    g = choice.best.g
    highest_tried = choice.candidates[-1].g
    highest_allowed = options.components[-1] if options.components else rules.MOST_COMPONENTS
    notes = []
    if options.components and highest_tried < highest_allowed:
        notes.append(f"there are too few distinct rows for {highest_tried + 1} components")

    runner_up = doubts.runner_up
    if runner_up is None:
        # Only one K was tried, so there was no choice to doubt.
        return notes

    if doubts.joined:
        n_groups = g - sum(len(group) - 1 for group in doubts.joined)
        notes.append(
            f"components {format_groups(doubts.joined)} are not separate, as the rows do not thin "
            f"out between them; the {g} components make {counted(n_groups, 'separate group')}"
        )
    elif g == highest_tried == highest_allowed:
        flags = _flags_for(f"{g}..{2 * g}", options)
        notes.append(
            f"the best number of components, {g}, is the top of the range, and all are separate; "
            f"there may be more, so try {flags}"
        )
    if runner_up.is_tie and runner_up.agreement < rules.LEAST_AGREEMENT:
        flags = _flags_for(str(runner_up.g), options)
        notes.append(
            f"K is unsure: K = {runner_up.g} does about as well as K = {g}, and groups the rows "
            f"otherwise; see it with {flags}"
        )
    if doubts.stability is not None and doubts.stability < rules.LEAST_AGREEMENT:
        notes.append("the grouping is not stable: it changes when the rows are resampled")
    return notes


def _flags_for(components: str, options: FitOptions) -> str:
    """Write the flags that repeat this fit with other numbers of components.

    --components changes the default model and criterion, so those may need flags too.
    """
    flags = f"--components {components}"
    if options.model == "auto":
        flags += " --model auto"
    if options.criterion != "bic":
        flags += f" --criterion {options.criterion}"
    return flags


def remarks_on_logs(source: Source, assignments: Assignments, doubts: Doubts) -> list[str]:
    """Suggest --log if the logarithms of skewed columns would fit the separate groups better."""
    layout = source.layout
    skewed = Logs.of_skewed(source.least(), source.local_rows, layout.n_continuous)
    # A column has an offset if it has zeros. It is not suggested, as those would become a cluster.
    offsets = zip(skewed.columns, skewed.offsets, strict=True)
    columns = [column for column, offset in offsets if offset == 0]

    stride = _stride(len(assignments.rows), len(layout.columns))
    cells, _ = source.cells(assignments.rows[::stride])
    labels = assignments.labels[::stride].copy()
    for group in doubts.joined:
        labels[np.isin(labels, group)] = group[0]
    if _gain_from_logs(cells[:, columns], labels) < rules.LOG_GAIN:
        return []

    if len(columns) == len(skewed.columns):
        argument = "auto"
    else:
        argument = shlex.quote(",".join(layout.columns[j] for j in columns))
    subject = counted(len(columns), "column")
    verb = inflected(len(columns), "is", "are")
    return [f"{subject} {verb} skewed, which can cut a cluster up; try --log {argument}"]


def _gain_from_logs(cells: Data, labels: Indices) -> float:
    """Compute the nats for each row by which lognormals fit better than Gaussians.

    One of each is fitted to every column of the positive `cells`, (m, p), within every group that
    the `labels`, (m,), make.
    """
    gain = 0.0
    for column in cells.T.astype(float):
        for label in np.unique(labels):
            values = column[(labels == label) & ~np.isnan(column)]
            logs = np.log(values)
            if len(values) == 0 or np.ptp(logs) == 0:
                continue
            # The second term is the Jacobian of the logarithm.
            gain_per_value = np.log(values.std() / logs.std()) - logs.mean()
            gain += gain_per_value * len(values) / len(column)
    return gain


def remarks_on_components(
    scorer: Scorer, assignments: Assignments, n_rows: float, names: Sequence[str]
) -> list[str]:
    """Warn of small components, and add what the family's policy has to say about the others."""
    policy = policy_for(scorer.family)
    sizes = scorer.parameters["weights"] * n_rows
    if len(sizes) == 1:
        return policy.remarks(scorer.parameters, {}, names)

    least_size = max(_least_ordinary_size(n_rows), policy.least_rows)
    data = assignments.data
    notes = []
    rows_by_component = {}
    for k, size in enumerate(sizes):
        members = np.flatnonzero(assignments.labels == k)
        # Sizes are fractional, and one that rounds up to the limit is not small.
        if size < least_size - 0.5:
            note = f"component {k} is small, with {counted(size, 'row')}"
            if size < policy.least_rows:
                note += "; its spread is partly the others'"
            notes.append(note)
        elif len(members) > 2:
            stride = _stride(len(members), data.width)
            rows_by_component[k] = data.values[members[::stride]]
    return notes + policy.remarks(scorer.parameters, rows_by_component, names)


def _least_ordinary_size(n_rows: float) -> float:
    """The number of rows below which a component is called small, in a table of `n_rows`."""
    small = min(rules.SMALL_SHARE * n_rows, rules.SMALL_ROWS)
    tiny = max(rules.TINY_SHARE * n_rows, rules.TINY_ROWS)
    return max(small, tiny)


def _stride(n_rows: int, width: int) -> int:
    """The step between rows that leaves few enough cells to examine."""
    return 1 + n_rows * width // _EXAMINED_CELLS
