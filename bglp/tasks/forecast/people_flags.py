"""The setting `people` as flags of `validate` and `compare`. Imports nothing heavy."""

import argparse
from typing import Any


def add_people_flags(parser: argparse.ArgumentParser) -> None:
    add = parser.add_argument_group("results by subgroup").add_argument
    add("--people", metavar="TABLE", help="a table with a row for each person")
    add(
        "--groups",
        nargs="+",
        default=(),
        metavar="COLUMN",
        help="its columns that make subgroups; age=40,65 says where to cut numbers",
    )
    add("--type-column", metavar="COLUMN", help="its column of diabetes types, for the Parkes grid")


def people_from_flags(arguments: argparse.Namespace) -> dict[str, Any]:
    """Return those of `people`'s settings that the flags give."""
    groups = dict(group.partition("=")[::2] for group in arguments.groups)
    settings = {
        "path": arguments.people,
        "groups": list(groups),
        "edges": {name: edges.split(",") for name, edges in groups.items() if edges},
        "diabetes_type": arguments.type_column,
    }
    return {name: value for name, value in settings.items() if value}
