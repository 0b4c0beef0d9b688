"""Made-up spectra of glucose in albumin solution, for trying the experiments without data."""

import numpy as np

UNIT = "mg/dL"

# Centre and width in nm, and height.
_GLUCOSE = ((2130, 30, 0.3), (2270, 20, 0.4), (3420, 70, 1.0), (6950, 130, 0.6), (7400, 120, 0.7))
_ALBUMIN = ((2180, 35, 0.5), (2290, 30, 0.3), (3380, 90, 0.7), (6060, 90, 1.0), (6470, 110, 0.8))
_WATER = ((2950, 220, 1.0), (4700, 300, 0.2), (6100, 180, 0.6))


def simulate(seed: int) -> tuple[np.ndarray, np.ndarray, np.ndarray]:
    """Return wavelengths, spectra and glucose of 100 samples from 5 to 500 mg/dL, like the
    thesis's."""
    rng = np.random.default_rng(seed)
    wavelengths = np.concatenate([np.arange(2100.0, 2500, 10), np.arange(2500.0, 8001, 25)])
    glucose = np.arange(5.0, 501, 5)

    def peaks(shapes: tuple[tuple[int, int, float], ...]) -> np.ndarray:
        centre, width, height = np.array(shapes).T
        return np.exp(-(((wavelengths[:, None] - centre) / width) ** 2) / 2) @ height

    def by_sample(mean: float, spread: float) -> np.ndarray:
        return rng.normal(mean, spread, (len(glucose), 1))

    absorbance = (
        glucose[:, None] * 4e-5 * peaks(_GLUCOSE)
        + by_sample(0.2, 0.01) * peaks(_ALBUMIN)
        + by_sample(1.5, 0.01) * peaks(_WATER)
    )
    scattered = by_sample(1, 0.03) * absorbance + by_sample(0.1, 0.01)
    # Where little light gets through, the detector's noise weighs more.
    return wavelengths, scattered + rng.normal(0, 0.001 * 10**absorbance), glucose
