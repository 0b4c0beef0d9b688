"""External validation: a run's systems scored on another cohort."""
