"""Small pieces of English."""

from collections.abc import Iterable


def listed(items: Iterable[object]) -> str:
    """'30', '30 and 60', '30, 45 and 60'."""
    *first, last = map(str, items)
    return f"{', '.join(first)} and {last}" if first else last


def counted(number: int, noun: str) -> str:
    return f"{number:,} {noun}{'' if number == 1 else 's'}"
