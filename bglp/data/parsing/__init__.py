"""From a column's cells to times, readings and doses."""
