"""The table of what each headline ratio depends on, for both reports."""

from collections.abc import Mapping

from emtool.figures.document import PageTable
from emtool.studies.dependence import HEADLINE, LOOSER, Variation, conclusion
from emtool.studies.pairs import Pairing


def columns_for(quoted: Variation) -> dict[str, Variation]:
    """The choice that each column shows, by the column's title.

    The first two are with and without help. The others each change one thing in the quoted choice.
    """
    return {
        "With help": HEADLINE,
        "As published": Variation(as_published=True),
        "In seconds": quoted._replace(in_seconds=True),
        f"At {LOOSER} ε": quoted._replace(looser=True),
    }


def dependence_table(
    ratios: Mapping[str, Mapping[Variation, Pairing]], subject: str, with_intervals: bool = True
) -> PageTable:
    """Tabulate each named ratio under several choices, with its extremes and its verdict.

    A ratio's first pairing is the quoted one. `subject` is the title of the column of names.
    """
    rows = [[name, *_cells(pairings, with_intervals)] for name, pairings in ratios.items()]
    return PageTable([subject, *columns_for(HEADLINE), "Least", "Most", "Verdict"], rows)


def _cells(pairings: Mapping[Variation, Pairing], with_intervals: bool) -> list[str]:
    """The cells of one ratio. A choice for which there are no runs gets a dash."""
    quoted = next(iter(pairings))
    cells = []
    for choice in columns_for(quoted).values():
        if choice not in pairings:
            cells.append("-")
        elif with_intervals:
            cells.append(f"{pairings[choice].ratio:.2f}")
        else:
            cells.append(f"{pairings[choice].ratio.value:.2f}")
    values = [pairing.ratio.value for pairing in pairings.values()]
    return [*cells, f"{min(values):.2f}", f"{max(values):.2f}", conclusion(pairings)]
