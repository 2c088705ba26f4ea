"""What users should be told about the chosen mixture."""

from collections.abc import Sequence

from emtool.fitting.assignments import Assignments
from emtool.models.mixture.family import Family
from emtool.support.arrays import Parameters

_EXAMINED_CELLS = 200_000


def remarks(
    family: Family,
    parameters: Parameters,
    assignments: Assignments,
    rows: float,
    names: Sequence[str],
) -> list[str]:
    """On tiny components, and whatever the terms have to say of the others."""
    data, notes, groups = assignments.data, [], {}
    few, least = max(3, min(10, rows / 20), rows / 1000), family.terms[0].least_rows
    sizes = parameters["weights"] * rows
    for k, size in enumerate(sizes if len(sizes) > 1 else ()):
        own = (assignments.labels == k).nonzero()[0]
        if size < max(few, least) - 0.5:
            borrowed = "; its spread is partly the others'" * int(size < least)
            notes.append(f"component {k} is small, with {size:,.0f} row(s){borrowed}")
        elif len(own) > 2:
            groups[k] = data.values[own[:: 1 + len(own) * data.width // _EXAMINED_CELLS]]
    for term in family.terms:
        cells = {k: values[:, term.columns] for k, values in groups.items()}
        notes += term.remarks(parameters, cells, names[term.columns])
    return notes
