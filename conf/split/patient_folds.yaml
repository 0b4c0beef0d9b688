# Each person is scored by models that never saw them.
kind: patient_folds
folds: 10
