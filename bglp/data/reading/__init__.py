"""From a path or a DataFrame to people."""
