"""A made-up ward of inpatients, for trying the experiment without data."""

import numpy as np
import pandas as pd

OUTCOME = "died"
_PATIENTS = 400


def simulate(seed: int) -> pd.DataFrame:
    """Simulate a table of patients.

    Risk follows age, oxygen, CRP and kidney disease, and with diabetes glucose too.
    """
    rng = np.random.default_rng(seed)

    def normal(mean: float | np.ndarray, spread: float) -> np.ndarray:
        return rng.normal(mean, spread, _PATIENTS)

    diabetes = rng.random(_PATIENTS) < 0.4
    kidney_disease = rng.random(_PATIENTS) < 0.15 + 0.15 * diabetes
    age = normal(68, 13).clip(20, 100)
    oxygen = (100 - rng.gamma(3, 2.2, _PATIENTS)).clip(60)
    crp = np.exp(normal(4, 0.8))
    glucose = np.exp(normal(4.7 + 0.5 * diabetes, 0.25))
    log_odds = (
        -1.6
        + 0.07 * (age - 68)
        - 0.22 * (oxygen - 93)
        + 0.8 * (np.log(crp) - 4)
        + 0.9 * kidney_disease
        + 0.012 * (glucose - 140) * diabetes
    )
    table = pd.DataFrame(
        {
            "age": age.round(),
            "sex": rng.choice(["female", "male"], _PATIENTS),
            "smoking": rng.choice(["never", "former", "current"], _PATIENTS, p=[0.5, 0.35, 0.15]),
            "kidney_disease": np.where(kidney_disease, "yes", "no"),
            "oxygen_saturation": oxygen.round(),
            "crp": crp.round(1),
            "glucose": glucose.round(),
            "sodium": normal(138, 4).round(),
            "platelets": normal(240, 70).clip(20).round(),
            "ferritin": np.exp(normal(6, 0.9)).round(),
            "diabetes": np.where(diabetes, "yes", "no"),
            OUTCOME: (rng.logistic(size=_PATIENTS) < log_odds).astype(int),
        },
        pd.RangeIndex(1, _PATIENTS + 1),
    )
    for column, missing in {"smoking": 0.1, "crp": 0.08, "sodium": 0.05, "ferritin": 0.65}.items():
        table[column] = table[column].mask(rng.random(_PATIENTS) < missing)
    return table
