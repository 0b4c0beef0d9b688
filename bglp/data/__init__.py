"""Reading files into a cohort, and putting a cohort on a grid."""
