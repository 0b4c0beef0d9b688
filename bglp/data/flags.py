"""The reading settings as command-line flags."""

import argparse
from pathlib import Path

from bglp.data.datasets import Files
from bglp.data.options import ReadOptions, flag
from bglp.errors import InputError
from bglp.settings import build


def add_reading_flags(parser: argparse.ArgumentParser) -> None:
    group = parser.add_argument_group("reading", "Each is detected unless you set it.")
    for name, field in ReadOptions.model_fields.items():
        group.add_argument(flag(name), metavar=name.split("_")[-1].upper(), help=field.description)


def files_from_flags(path: Path | str, arguments: argparse.Namespace) -> Files:
    values = {name: getattr(arguments, name) for name in ReadOptions.model_fields}
    values = {name: value for name, value in values.items() if value is not None}
    try:
        return build(Files, {"path": path, **values}, "")
    except InputError as error:
        name, equals, rest = str(error).partition("=")
        raise InputError(flag(name) + equals + rest) from None
