"""What the two tasks that start from a table share."""
