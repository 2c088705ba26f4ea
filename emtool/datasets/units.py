"""Recognising a row of units under a header."""

import re
from collections.abc import Sequence

_SYMBOL = (
    r"(?:[kMGTcdhmµμunp]?(?:m|g|s|[lL]|Pa|Hz|W|Wh|V|A|N|J|S|M|B|K|T|mol|bar|eV|cal|rad|Ohm|Ω|U|IU)"
    r"|(?i:deg ?[cfkt]?|degrees?|sec|seconds?|min|minutes?|h|hrs?|hours?|d|days?|mo|months?|y|yrs?"
    r"|years?|in|inch|ft|mi|nmi|lbs?|oz|t|ha|ppm|ppb|psi|psu|db|dbm|rpm|bpm|mph|kts?|mmhg|pcs|count"
    r"|usd|eur|gbp|percent|pct|px|a\.?u\.?)|° ?[CF]?|[%‰$€£1]|[-–—]+)(?:\^?-?[1-3]|[²³])?"
)
_UNIT = re.compile(rf"[(\[].*[)\]]|{_SYMBOL}(?:[/·* ]{_SYMBOL})*")


def are_units(cells: Sequence[str], names: Sequence[str]) -> bool:
    """At least half are unit symbols or in brackets, and more so than the names above them."""

    def share(row: Sequence[str]) -> float:
        filled = [cell.strip() for cell in row if cell.strip()]
        return sum(bool(_UNIT.fullmatch(cell)) for cell in filled) / max(1, len(filled))

    return share(cells) >= 0.5 and share(cells) > share(names)
