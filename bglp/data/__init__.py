"""Files to a cohort, and a cohort to a grid."""
