"""What a ratio of two algorithms depends on: its value under each other defensible choice."""

from collections.abc import Mapping
from itertools import product
from typing import NamedTuple

from emtool.studies.pairs import TIE, Pairing

LOOSER = 100
"""The looser ε is so many times the study's own."""


class Variation(NamedTuple):
    """How a comparison departs from the headline, which is with help, in passes and at its ε."""

    as_published: bool = False
    in_seconds: bool = False
    looser: bool = False


HEADLINE = Variation()
CHOICES = tuple(Variation(*switches) for switches in product((False, True), repeat=3))
"""Every combination of the three switches, the headline first."""
SINGLE_CHANGES = {
    "the help": Variation(as_published=True),
    "the unit": Variation(in_seconds=True),
    "ε": Variation(looser=True),
}
"""The variations with one switch on, by the words that complete "It depends on"."""


def conclusion(pairings: Mapping[Variation, Pairing]) -> str:
    """The verdict that every choice shares, or else what it depends on.

    The first of `pairings` is the one that is quoted.
    """
    quoted_choice, quoted = next(iter(pairings.items()))
    if not quoted.is_telling:
        return "too few runs or problems to tell"
    if all(pairing.verdict == quoted.verdict for pairing in pairings.values()):
        return "a tie throughout" if quoted.verdict == TIE else f"{quoted.verdict} throughout"

    causes = []
    for name, change in SINGLE_CHANGES.items():
        varied = _combined(quoted_choice, change)
        if varied in pairings and pairings[varied].verdict != quoted.verdict:
            causes.append(name)
    if not causes:
        return "depends on several choices together"
    return f"depends on {' and '.join(causes)}"


def _combined(first: Variation, second: Variation) -> Variation:
    return Variation(
        as_published=first.as_published or second.as_published,
        in_seconds=first.in_seconds or second.in_seconds,
        looser=first.looser or second.looser,
    )
