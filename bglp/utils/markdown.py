"""Markdown in which users' text stays text."""

import re
from collections.abc import Iterable, Sequence

# An underscore inside a word is plain text. The last three would start a link without brackets.
_MARKUP = re.compile(r"[\\`*\[\]<>|~&#$]|(?<![^\W_])_|_(?![^\W_])|:(?=//)|(?<=www)\.|@")


def escaped(text: str) -> str:
    """Return Markdown that shows `text` as it is, on one line."""
    # Not backslashes, which MLflow's UI shows before some of these characters.
    return _MARKUP.sub(lambda found: f"&#{ord(found[0])};", " ".join(text.split()))


def table(headers: Sequence[str], rows: Iterable[Sequence[str]]) -> str:
    """Return a table of plain text, with every column but the first aligned to the right."""
    head, *body = ([escaped(cell) for cell in row] for row in (headers, *rows))
    rule = ["---", *["--:"] * (len(head) - 1)]
    return "\n".join(f"| {' | '.join(row)} |" for row in (head, rule, *body))
