# Simulated near- and mid-infrared spectra of glucose in albumin solution, generated on the spot.
_target_: bglp.tasks.spectra.datasets.Demo
bands: {nir: [2100, 2490], mir: [2500, 8000]}
class_edges: null  # mg/dL; null is 70 and 180
seed: 0
