# Simulated people with type 1 diabetes, generated on the spot.
_target_: bglp.data.datasets.Demo
people: 12
days: 24
interval: 5  # minutes: 5 or 15
seed: 0
patients: null  # or a list, such as [sim001,sim004]
