# Simulated inpatients with and without diabetes, generated on the spot.
_target_: bglp.tasks.risk.datasets.Demo
cohort_by: diabetes
seed: 0
