"""Reading overrides in Hydra's syntax, with paths and ids kept as text."""

import re
from pathlib import Path

from hydra.core.override_parser.overrides_parser import OverridesParser
from hydra.core.override_parser.types import Override, Quote, QuotedString
from hydra.errors import HydraException

from bglp.errors import InputError

# Hydra's grammar would refuse `My data (2024)` and turn the id 1_0 into 10.
_FOLDER = re.compile(r"\+*(output_dir|hydra\.(run|sweep)\.(sub)?dir)")
_TEXT = re.compile(
    r".*\.(path|uri|artifact_location|address|target|cohort_by|seg_table|\w+_column)"
)
_LIST_OF_TEXT = re.compile(r"dataset\.(patients|drop)")
# An experiment may gain an entry here that a user's command already adds.
_OPEN_ENDED = re.compile(r"\+(search|stack|learner)\..*")


def parse(line: str, multirun: bool = False) -> Override:
    """Read one override. Under `multirun`, commas part the paths or lists to sweep over."""
    key, equals, value = line.partition("=")
    is_bare = equals and value != "null" and not value.startswith(("'", '"'))
    if _OPEN_ENDED.fullmatch(key):
        key = f"+{key}"
    if key == "experiment":
        key = "+experiment"
    elif is_bare and _FOLDER.fullmatch(key):
        value = quoted(value)
    elif is_bare and _TEXT.fullmatch(key):
        is_sweep = multirun and not Path(value).exists()
        value = ",".join(map(quoted, value.split(",") if is_sweep else [value]))
    elif is_bare and _LIST_OF_TEXT.fullmatch(key) and not re.search("""[\\[,] *['"]""", value):
        value = ",".join(map(_list_of_text, re.split(r"(?<=\]),(?=\[)", value)))
    try:
        override = OverridesParser.create().parse_override(key + equals + value)
    except HydraException:
        raise InputError(
            f"cannot read the override {key}: write key=value or key=[a,b], "
            "with quotes round a value that has special characters"
        ) from None
    return override


def quoted(text: str) -> str:
    return QuotedString(text, Quote.single).with_quotes()


def choices(override: Override) -> list[Override]:
    """Return an override for each value of a sweep, or else the override itself."""
    if not override.is_sweep_override():
        return [override]
    if not override.is_discrete_sweep():
        raise InputError(f"{override.input_line} has no end of values: use a list or range(a,b)")
    key = override.get_key_element()
    lines = [f"{key}={value}" for value in override.sweep_string_iterator()]
    if not lines:
        raise InputError(f"{override.input_line} has no values")
    return OverridesParser.create().parse_overrides(lines)


def _list_of_text(value: str) -> str:
    items = value.removeprefix("[").removesuffix("]").split(",")
    return f"[{','.join(quoted(item.strip()) for item in items if item.strip())}]"
