# Each person's last days in blocks, each scored by models trained on all that came before it.
kind: rolling
test_days: 10
retrain_days: 2
