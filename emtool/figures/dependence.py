"""The table of what each headline ratio depends on, for both reports."""

from collections.abc import Mapping

from emtool.figures.document import PageTable
from emtool.studies.dependence import HEADLINE, LOOSER, Variation, conclusion
from emtool.studies.pairs import Pairing


def columns_for(quoted: Variation) -> dict[str, Variation]:
    """By their titles: with and without help, and the quoted choice after each other change."""
    return {
        "With help": HEADLINE,
        "As published": Variation(as_published=True),
        "In seconds": quoted._replace(in_seconds=True),
        f"At {LOOSER} ε": quoted._replace(looser=True),
    }


def dependence_table(
    ratios: Mapping[str, Mapping[Variation, Pairing]], subject: str, with_intervals: bool = True
) -> PageTable:
    """A row for each named ratio. Its first pairing is the quoted one."""
    rows = []
    for name, pairings in ratios.items():
        shown = {key: x.ratio if with_intervals else x.ratio.value for key, x in pairings.items()}
        choices = columns_for(next(iter(pairings))).values()
        cells = [f"{shown[choice]:.2f}" if choice in shown else "-" for choice in choices]
        values = [pairing.ratio.value for pairing in pairings.values()]
        rows.append(
            [name, *cells, f"{min(values):.2f}", f"{max(values):.2f}", conclusion(pairings)]
        )
    return PageTable([subject, *columns_for(HEADLINE), "Least", "Most", "Verdict"], rows)
