"""Keeping the credentials in a URI out of everything that is stored or printed."""

import re
from typing import Any

# Up to the last @, since people leave one unescaped in a password.
_USER = re.compile(r"(?<=://)(?:[^\s/:]*:(?!\d+/)\S*|[^\s/]*)@")
_QUERY = re.compile(r"(?i)([?&;]\w*(?:password|passwd|pwd|token|secret|key)=)[^\s&;'\"]*")


def redact(value: Any) -> Any:
    """Return text, or nested settings, with every URI stripped of its user, password and tokens."""
    if isinstance(value, str):
        return _QUERY.sub(r"\1***", _USER.sub("", value))
    if isinstance(value, dict):
        return {key: redact(item) for key, item in value.items()}
    if isinstance(value, list | tuple):
        return [redact(item) for item in value]
    return value
