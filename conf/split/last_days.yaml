# Each person's last days are scored by models trained on what came before.
kind: last_days
test_days: 10
