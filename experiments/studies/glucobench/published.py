"""GlucoBench's published rows: the RMSE of each, and the windows that it was scored on.

Figures are in the order of `COHORTS`. A plus marks a model with covariates.
"""

from collections.abc import Sequence
from dataclasses import dataclass
from itertools import product

from studies.glucobench.protocol import COHORTS, Cohort

SEEDS = range(10, 20)

RMSE = {
    "ID": {
        "ARIMA": (10.53, 5.80, 13.53, 8.63, 13.40),
        "Linear": (11.68, 5.26, 12.07, 7.38, 13.60),
        "Linear +": (9.95, 5.56, 12.41, 7.84, 13.39),
        "XGBoost": (12.80, 6.42, 21.18, 7.58, 13.63),
        "XGBoost +": (13.89, 6.37, 20.89, 8.05, 13.77),
        "Gluformer": (14.19, 8.17, 21.74, 7.74, 14.07),
        "Latent ODE": (14.37, 6.28, 20.14, 7.13, 13.54),
        "N-HiTS": (13.79, 5.93, 17.45, 7.68, 13.29),
        "N-HiTS +": (16.20, 9.09, 30.43, 8.16, 13.41),
        "TFT": (13.73, 5.62, 18.37, 7.92, 14.32),
        "TFT +": (14.68, 6.51, 18.43, 8.42, 14.97),
        "Transformer": (15.12, 6.47, 16.62, 7.89, 13.22),
        "Transformer +": (12.83, 8.44, 27.43, 7.49, 14.46),
    },
    "OD": {
        "ARIMA": (11.75, 5.91, 18.75, 8.22, 15.87),
        "Linear": (11.98, 5.33, 15.69, 7.86, 15.58),
        "Linear +": (23.30, 5.54, 203114.47, 14.22, 15.66),
        "XGBoost": (9.76, 6.18, 17.57, 7.49, 15.36),
        "XGBoost +": (9.67, 6.36, 17.44, 8.20, 15.55),
        "Gluformer": (16.70, 6.94, 23.48, 8.17, 15.94),
        "Latent ODE": (14.96, 5.64, 17.38, 7.71, 15.06),
        "N-HiTS": (14.64, 5.68, 18.20, 7.74, 14.52),
        "N-HiTS +": (15.66, 7.56, 37.35, 8.59, 14.40),
        "TFT": (12.43, 5.51, 17.50, 8.12, 15.25),
        "TFT +": (13.25, 5.79, 17.19, 8.93, 15.47),
        "Transformer": (14.04, 5.97, 15.71, 8.18, 14.15),
        "Transformer +": (13.76, 7.26, 34.11, 7.40, 15.59),
    },
}

INPUT_LENGTHS = {
    "Gluformer": (96, 96, 108, 96, 144),
    "Latent ODE": (48, 48, 48, 48, 48),
    "N-HiTS": (96, 132, 108, 144, 96),
    "N-HiTS +": (144, 96, 120, 120, 96),
    "TFT": (168, 132, 168, 96, 132),
    "TFT +": (96, 120, 120, 132, 108),
    "Transformer": (96, 108, 108, 144, 96),
    "Transformer +": (108, 120, 156, 132, 96),
}


@dataclass(frozen=True)
class Rule:
    """Which windows are scored."""

    runs: Sequence[tuple[int, int]]
    """The split seed and the model seed of each run that is averaged."""
    first: int
    """The first point of a part to be forecast."""
    stride: int
    parts: Sequence[str] = ("ID", "OD")
    real_only: bool = False
    """Whether to leave out windows whose origin or truth is filled."""


def published_rmse(row: str, part: str, cohort: str) -> float:
    return RMSE[part][row][list(COHORTS).index(cohort)]


def published_rules(cohort: Cohort, model_seeds: int) -> dict[str, Rule]:
    """Return each row's rule. The rows that average ten splits get a model seed for each."""
    ten_splits = [(seed, seed) for seed in SEEDS]
    two_splits = list(product((1, 2), range(SEEDS.start, SEEDS.start + model_seeds)))
    linear, trees = Rule(ten_splits, cohort.context, 6), Rule(two_splits, cohort.context, 6)
    column = list(COHORTS).index(cohort.name)
    return {
        "ARIMA": Rule(ten_splits, cohort.context + 6, 6),
        "Linear": linear,
        "Linear +": linear,
        "XGBoost": trees,
        "XGBoost +": trees,
        **{row: Rule(two_splits, lengths[column], 1) for row, lengths in INPUT_LENGTHS.items()},
    }
