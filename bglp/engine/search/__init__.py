"""The search: Optuna draws and stores the trials, and Ray Tune runs them."""
