"""Any text as a name, a parameter or a tag that MLflow accepts."""

import re
from collections.abc import Mapping

from bglp.utils.digest import digest

_LONGEST_VALUE = 6000


def key_name(text: str) -> str:
    """Return the key of a metric, a parameter or a tag. Slashes group keys in the UI."""
    parts = [re.sub(r"[^\w.\- ]|^\.|^$", "_", part) for part in text.split("/")]
    return _marked("/".join(parts)[:240], text)


def key_part(text: str) -> str:
    """Return `text` as the last part of a key, which starts no group of its own."""
    return _marked(key_name(text.replace("/", "_")), text) if "/" in text else key_name(text)


def model_name(text: str) -> str:
    """Return the name of a logged model, which may hold no slash and no dot."""
    return _marked(re.sub(r"[^\w\- ]|^$", "_", text)[:100], text)


def fitted(values: Mapping[str, str]) -> dict[str, str]:
    """Return parameters or tags with keys that MLflow accepts, and values cut to its limit."""
    return {key_name(key): value[:_LONGEST_VALUE] for key, value in values.items()}


def _marked(name: str, text: str) -> str:
    """Return `name`, with a digest of `text` if the two differ, so that names stay distinct."""
    return name if name == text else f"{name}-{digest(text)[:6]}"
