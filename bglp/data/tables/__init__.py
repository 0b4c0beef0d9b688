"""Any table, however it was saved.

A table's cells are trimmed text, with blanks missing; only typed sources keep numbers and times.
Its index is the row number that an editor shows, and `attrs["source"]` names the file.
"""

from bglp.data.tables.cells import bad_cell, numbers
from bglp.data.tables.read import find_tables, read_table, read_tables, table_of_frame

__all__ = ["bad_cell", "find_tables", "numbers", "read_table", "read_tables", "table_of_frame"]
