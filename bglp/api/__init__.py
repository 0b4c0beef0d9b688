"""bglp from Python: `read`, `run`, `load` and the run that they return."""
