# The cohort's own test period. split.challenge=true scores it as the Ohio challenge of 2020 did.
kind: given
