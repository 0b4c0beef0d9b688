"""Which recordings belong to the same person, and what that person is called."""

from bglp.data.identity.grouping import Grouping, group_by_person

__all__ = ["Grouping", "group_by_person"]
