"""Recognising a row of units under a header."""

import re
from collections.abc import Sequence

# A scientific unit, perhaps with a metric prefix, such as kg, MHz or mmol. Its case counts.
_METRIC_UNIT = (
    r"[kMGTcdhmµμunp]?(?:m|g|s|[lL]|Pa|Hz|W|Wh|V|A|N|J|S|M|B|K|T|mol|bar|eV|cal|rad|Ohm|Ω|U|IU)"
)
# A unit's name or abbreviation in any case, such as "deg C", "Years" or "USD".
_NAMED_UNIT = (
    r"(?i:deg ?[cfkt]?|degrees?|sec|seconds?|min|minutes?|h|hrs?|hours?|d|days?|mo|months?|y|yrs?"
    r"|years?|in|inch|ft|mi|nmi|lbs?|oz|t|ha|ppm|ppb|psi|psu|db|dbm|rpm|bpm|mph|kts?|mmhg|pcs|count"
    r"|usd|eur|gbp|percent|pct|px|a\.?u\.?)"
)
# A sign such as °C, % or €, the 1 of 1/s, or dashes for no unit.
_UNIT_SIGN = r"° ?[CF]?|[%‰$€£1]|[-–—]+"
# A power, as in m2, s^-1 or m³.
_POWER = r"\^?-?[1-3]|[²³]"
_FACTOR = rf"(?:{_METRIC_UNIT}|{_NAMED_UNIT}|{_UNIT_SIGN})(?:{_POWER})?"
# Anything in brackets, such as "(per head)" or "[kg]".
_BRACKETED = r"[(\[].*[)\]]"
# A whole cell of units: brackets, or a product or quotient such as kg/m³.
_UNIT = re.compile(rf"{_BRACKETED}|{_FACTOR}(?:[/·* ]{_FACTOR})*")


def are_units(cells: Sequence[str], names: Sequence[str]) -> bool:
    """Say whether at least half of a row looks like units, and more than of the names above it."""
    share = _share_of_units(cells)
    return share >= 0.5 and share > _share_of_units(names)


def _share_of_units(cells: Sequence[str]) -> float:
    filled = [cell.strip() for cell in cells if cell.strip()]
    units = [cell for cell in filled if _UNIT.fullmatch(cell)]
    return len(units) / max(1, len(filled))
