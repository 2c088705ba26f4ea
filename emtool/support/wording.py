"""Small pieces of English for messages and pages."""


def counted(count: float, noun: str, plural: str | None = None) -> str:
    """A number with its noun, such as "1 row" or "2,500 rows"."""
    return f"{count:,.0f} {inflected(count, noun, plural)}"


def inflected(count: float, singular: str, plural: str | None = None) -> str:
    """The form of a word that goes with this number. A regular noun needs no `plural`."""
    if round(count) == 1:
        return singular
    return plural or f"{singular}s"
