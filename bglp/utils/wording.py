"""Small pieces of English."""

from collections.abc import Iterable, Sequence


def listed(items: Iterable[object]) -> str:
    """Join items as in '30', '30 and 60' or '30, 45 and 60'."""
    *first, last = map(str, items)
    return f"{', '.join(first)} and {last}" if first else last


def counted(number: int, noun: str) -> str:
    return f"{number:,} {noun}{'' if number == 1 else 's'}"


def named(people: Sequence[str], most: int = 8) -> str:
    """Join names as in 'a, b', ending a longer list with 'and 5 more'."""
    shown, more = ", ".join(people[:most]), len(people) - most
    return f"{shown} and {more} more" if more > 0 else shown
