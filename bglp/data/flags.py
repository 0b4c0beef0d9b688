"""The reading settings as command-line flags."""

import argparse
import re
from pathlib import Path

from bglp.data.datasets import Files
from bglp.data.parsing.options import ReadOptions, flag
from bglp.errors import InputError
from bglp.utils.settings import build


def add_reading_flags(parser: argparse.ArgumentParser) -> None:
    group = parser.add_argument_group("reading", "Each is detected unless you set it.")
    for name, field in ReadOptions.model_fields.items():
        if name == "columns":
            group.add_argument(
                flag(name), action="append", metavar="HEADER=KIND", help=field.description
            )
        else:
            shown = name.split("_")[-1].upper()
            group.add_argument(flag(name), metavar=shown, help=field.description)


def files_from_flags(path: Path | str, arguments: argparse.Namespace) -> Files:
    values = {name: getattr(arguments, name) for name in ReadOptions.model_fields}
    values = {name: value for name, value in values.items() if value is not None}
    try:
        return build(Files, {"path": path, **values}, "")
    except InputError as error:
        raise InputError(re.sub(r"^\w+", lambda name: flag(name[0]), str(error))) from None
