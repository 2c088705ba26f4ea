"""The table of what each headline ratio depends on, for both reports."""

from collections.abc import Mapping

from emtool.figures.document import Table
from emtool.studies.dependence import HEADLINE, LOOSER, Choice, conclusion
from emtool.studies.pairs import Pairing

_COLUMNS = {
    "with help": HEADLINE,
    "as published": Choice(as_published=True),
    "in seconds": Choice(in_seconds=True),
    f"at {LOOSER} ε": Choice(looser=True),
}


def dependence_table(ratios: Mapping[str, Mapping[Choice, Pairing]], subject: str) -> Table:
    """A row for each named ratio. Where no run had help, every column is as published."""
    rows = []
    for name, pairings in ratios.items():
        cells = []
        for title, choice in _COLUMNS.items():
            if HEADLINE not in pairings and title != "with help":
                choice = choice._replace(as_published=True)
            cells.append(f"{pairings[choice].ratio:.2f}" if choice in pairings else "-")
        values = [pairing.ratio.value for pairing in pairings.values()]
        rows.append([name, *cells, f"{min(values):.2f} to {max(values):.2f}", conclusion(pairings)])
    return Table([subject, *_COLUMNS, "in any combination", "verdict"], rows)
