"""What the workers warned of."""

from collections.abc import Iterable

from bglp.report.page import Section


def warnings_section(warnings: Iterable[str]) -> Section:
    """Show each distinct warning once."""
    return Section("Warnings", list(dict.fromkeys(warnings)))
