"""Reading overrides with Hydra's parser, and writing text so that Hydra reads it back unchanged."""

import re
from pathlib import Path
from typing import Any

from hydra.core.override_parser.overrides_parser import OverridesParser
from hydra.core.override_parser.types import Override, Quote, QuotedString
from hydra.errors import HydraException

from bglp.errors import InputError

# Settings that take text. Hydra's grammar would refuse `My data (2024)` and read the id 1_0 as 10.
_FOLDERS = ("output_dir", "hydra.run.dir", "hydra.sweep.dir", "hydra.sweep.subdir")
_ENDINGS_OF_TEXT = (
    *(".path", ".uri", ".artifact_location", ".address"),
    *(".target", ".cohort_by", ".seg_table", "_column"),
)
_LISTS_OF_TEXT = ("dataset.patients", "dataset.drop")
_QUOTES = ("'", '"')


def parse(line: str, multirun: bool = False) -> Override:
    """Read one override. Under `multirun`, commas separate the paths to sweep over."""
    key, equals, value = line.partition("=")
    key = _with_prefix(key)
    if equals and value != "null" and not value.startswith(_QUOTES):
        value = _with_text_quoted(key, value, multirun)
    try:
        return OverridesParser.create().parse_override(key + equals + value)
    except HydraException:
        raise InputError(
            f"cannot read the override {key}: write key=value or key=[a,b], "
            "with quotes round a value that has special characters"
        ) from None


def choices(override: Override) -> list[Override]:
    """Return an override for each value of a sweep, or else the override itself."""
    if not override.is_sweep_override():
        return [override]
    if not override.is_discrete_sweep():
        raise InputError(f"{override.input_line} has no end of values: use a list or range(a,b)")
    lines = [f"{override.get_key_element()}={value}" for value in override.sweep_string_iterator()]
    if not lines:
        raise InputError(f"{override.input_line} has no values")
    return OverridesParser.create().parse_overrides(lines)


def quoted(text: str) -> str:
    """Return text as the value of an override. An interpolation in it is still resolved."""
    return QuotedString(text, Quote.single).with_quotes()


def literal(value: Any) -> Any:
    """Return `value` with its text kept from being read as an interpolation."""
    if isinstance(value, dict):
        return {key: literal(item) for key, item in value.items()}
    if isinstance(value, list):
        return [literal(item) for item in value]
    return re.sub(r"(\\*)\$\{", r"\1\1\\${", value) if isinstance(value, str) else value


def _with_prefix(key: str) -> str:
    """Give a key the plus signs that Hydra needs, where bglp asks for fewer."""
    if key.startswith(("+search.", "+stack.", "+learner.")):
        return f"+{key}"  # a later release's experiment may have the entry that a command adds
    return "+experiment" if key == "experiment" else key


def _with_text_quoted(key: str, value: str, multirun: bool) -> str:
    if key.lstrip("+") in _FOLDERS:
        return quoted(value)
    if "." in key and key.endswith(_ENDINGS_OF_TEXT):
        is_sweep = multirun and not Path(value).exists()
        return ",".join(map(quoted, value.split(",") if is_sweep else [value]))
    if key in _LISTS_OF_TEXT:
        inner = value.removeprefix("[").removesuffix("]")
        lists = [[item.strip() for item in one.split(",")] for one in inner.split("],[")]
        if not any(item.startswith(_QUOTES) for items in lists for item in items):
            return ",".join(f"[{','.join(map(quoted, filter(None, items)))}]" for items in lists)
    return value
