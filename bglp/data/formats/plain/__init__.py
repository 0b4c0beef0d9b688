"""Plain tables: rows with a time, and any of a reading, a person, meals, doses and signals."""

from bglp.data.formats.plain.read import NAME, matches, read

__all__ = ["NAME", "matches", "read"]
