"""What the workers warned of."""

from collections.abc import Sequence

from bglp.report.page import Notes, Section


def warnings_section(warnings: Sequence[str]) -> Section:
    """Show each distinct warning once."""
    return Section("Warnings", [Notes("Warning", warnings)] if warnings else [])
