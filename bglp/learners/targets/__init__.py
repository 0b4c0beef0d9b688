"""Finding and calling what a `_target_` names, and reporting the faults of that code."""
