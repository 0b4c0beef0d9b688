"""bglp on GlucoBench's cohorts, by that benchmark's rules."""
