"""What a ratio of two algorithms depends on: its value under each other defensible choice."""

from collections.abc import Mapping
from itertools import product
from typing import NamedTuple

from emtool.studies.pairs import TIE, Pairing

LOOSER = 100
"""The looser ε is so many times the study's own."""


class Variation(NamedTuple):
    """How a comparison departs from the headline: with help, in passes, and at the study's ε."""

    as_published: bool = False
    in_seconds: bool = False
    looser: bool = False


HEADLINE = Variation()
CHOICES = tuple(Variation(*switches) for switches in product((False, True), repeat=3))
SINGLE_CHANGES = {
    "the help": Variation(as_published=True),
    "the unit": Variation(in_seconds=True),
    "ε": Variation(looser=True),
}
"""Each by the words that complete "It depends on"."""


def conclusion(pairings: Mapping[Variation, Pairing]) -> str:
    """The verdict that every choice shares, or else what it depends on.

    The first of `pairings` is the one that is quoted.
    """
    quoted, headline = next(iter(pairings.items()))
    if not headline.is_telling:
        return "too few runs or problems to tell"
    if all(pairing.verdict == headline.verdict for pairing in pairings.values()):
        return "a tie throughout" if headline.verdict == TIE else f"{headline.verdict} throughout"
    causes = []
    for name, change in SINGLE_CHANGES.items():
        varied = Variation(*(ours or changed for ours, changed in zip(quoted, change, strict=True)))
        if pairings.get(varied, headline).verdict != headline.verdict:
            causes.append(name)
    return f"depends on {' and '.join(causes) or 'several choices together'}"
