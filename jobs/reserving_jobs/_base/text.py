"""Wording that messages share."""

_FORMULA_STARTS = ("=", "+", "-", "@", "\t", "\r")


def counted(number: int, noun: str) -> str:
    """Such as "1 table" or "2 tables"."""
    return f"{number:,} {noun}" if number == 1 else f"{number:,} {noun}s"


def inert(value: object) -> object:
    """For CSV: text that a spreadsheet would run as a formula gets a leading apostrophe."""
    if isinstance(value, str) and value.startswith(_FORMULA_STARTS):
        return "'" + value
    return value
