differencing: true
# `background` is left out, since it did not help on validation data. The day of the week helped
# on the people trained on, and harmed on strangers.
features:
  - level
  - time_of_day
  - history
  - extremes
  - on_board
  - routine
  - routine_ahead
  - response
  - outlook
  - analogues
  - signals
