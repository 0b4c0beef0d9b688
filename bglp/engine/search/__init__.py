"""The search: Optuna draws, Ray Tune schedules, the warm workers compute."""
