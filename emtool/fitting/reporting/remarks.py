"""What users should be told about the chosen mixture."""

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

_EXAMINED_CELLS = 200_000


def listed(groups: list[list[int]]) -> str:
    """Such as "0, 2 and 5; 1 and 3"."""
    return "; ".join(f"{', '.join(map(str, each[:-1]))} and {each[-1]}" for each in groups)


def remarks_on_k(choice: ChosenMixture, doubts: Doubts, options: FitOptions) -> list[str]:
    """None if K was given."""
    g = choice.best.g
    highest = choice.candidates[-1].g
    asked = options.components
    second = doubts.runner_up
    notes = []
    if asked and highest < asked[-1]:
        notes.append(f"there are too few distinct rows for {highest + 1} components")
    if second is None:
        return notes
    if doubts.joined:
        count = g - sum(len(each) - 1 for each in doubts.joined)
        notes.append(
            f"components {listed(doubts.joined)} are not separate, as the rows do not thin out "
            f"between them; the {g} components make {count} separate group(s)"
        )
    elif g == highest and (g == asked[-1] if asked else g == rules.MOST_COMPONENTS):
        notes.append(
            f"the best number of components, {g}, is the top of the range, and all are separate; "
            f"there may be more, so try {_asking_for(f'{g}..{2 * g}', options)}"
        )
    if second.ties and second.agreement < rules.STABLE:
        notes.append(
            f"K is unsure: K = {second.g} does about as well as K = {g}, and groups the rows "
            f"otherwise; see it with {_asking_for(str(second.g), options)}"
        )
    if doubts.stability is not None and doubts.stability < rules.STABLE:
        notes.append("the grouping is not stable: it changes when the rows are resampled")
    return notes


def remarks_on_logs(source: Source, assignments: Assignments, doubts: Doubts) -> list[str]:
    """If logarithms would describe the separate groups better, column by column.

    Columns with zeros are not suggested, as their zeros would become a cluster.
    """
    skewed = Logs.of_skewed(source.least(), source.glance, source.layout.n_continuous)
    gain = 0.0
    columns = [j for j, offset in zip(skewed.columns, skewed.offsets, strict=True) if not offset]
    step = 1 + len(assignments.rows) * len(source.layout.columns) // _EXAMINED_CELLS
    cells = source.cells(assignments.rows[::step])[0]
    labels = assignments.labels[::step].copy()
    for group in doubts.joined:
        labels[np.isin(labels, group)] = group[0]
    for plain in cells[:, columns].T.astype(float):
        for own in (plain[(labels == k) & ~np.isnan(plain)] for k in np.unique(labels)):
            if len(own) and np.ptp(logs := np.log(own)):
                gain += (np.log(own.std() / logs.std()) - logs.mean()) * len(own) / len(plain)
    if gain < rules.LOG_GAIN:
        return []
    names = shlex.quote(",".join(source.layout.columns[j] for j in columns))
    which = "auto" if len(columns) == len(skewed.columns) else names
    return [f"{len(columns)} column(s) are skewed, which can cut a cluster up; try --log {which}"]


def _asking_for(components: str, options: FitOptions) -> str:
    """With the choices whose defaults --components would change."""
    model = " --model auto" * (options.model == "auto")
    criterion = f" --criterion {options.criterion}" * (options.criterion != "bic")
    return f"--components {components}{model}{criterion}"


def remarks(
    scorer: Scorer, assignments: Assignments, rows: float, names: Sequence[str]
) -> list[str]:
    """On tiny components, and whatever the terms have to say of the others."""
    family = scorer.family
    parameters = scorer.parameters
    data = assignments.data
    notes = []
    groups = {}
    always, usually = np.array(rules.SMALL_SHARE) * rows
    few = max(np.clip(usually, *rules.SMALL_ROWS), always)
    least = policy_for(family).least_rows
    sizes = parameters["weights"] * rows
    for k, size in enumerate(sizes if len(sizes) > 1 else ()):
        own = (assignments.labels == k).nonzero()[0]
        if size < max(few, least) - 0.5:
            borrowed = "; its spread is partly the others'" * int(size < least)
            notes.append(f"component {k} is small, with {size:,.0f} row(s){borrowed}")
        elif len(own) > 2:
            groups[k] = data.values[own[:: 1 + len(own) * data.width // _EXAMINED_CELLS]]
    return notes + policy_for(family).remarks(parameters, groups, names)
