"""From the fits of every split to predictions, scores and explanations."""

from collections.abc import Mapping
from dataclasses import dataclass
from functools import cached_property

import numpy as np
import pandas as pd

from bglp.engine.contract import Arrays
from bglp.tasks.risk.fitting import RiskDesign, RiskJob
from bglp.tasks.risk.patients import Patients
from bglp.tasks.risk.scores import score


@dataclass(frozen=True)
class Explanation:
    """One system's risks for the test patients of a cohort's first split."""

    system: str
    cohort: str
    patients: Patients
    """The test patients, with only the features that the model uses."""
    risk: np.ndarray
    base: float
    shap: np.ndarray
    """(patients, features). A row and `base` sum to the risk."""
    clusters: np.ndarray
    inertia: np.ndarray

    def table(self) -> pd.DataFrame:
        about = {"row": self.patients.rows, "cluster": self.clusters, "base": self.base}
        each = pd.DataFrame({"system": self.system, "cohort": self.cohort, **about})
        names = [feature.name for feature in self.patients.features]
        long = each.loc[each.index.repeat(len(names))]
        return long.assign(feature=names * len(each), shap=self.shap.ravel())


@dataclass(frozen=True)
class RiskResults:
    """The fits of a risk run, and the tables that are made from them."""

    design: RiskDesign
    fits: Mapping[RiskJob, Arrays]
    warnings: tuple[str, ...]
    """Reasons to distrust the scores."""

    @cached_property
    def predictions(self) -> pd.DataFrame:
        tables = []
        for job, fit in self.fits.items():
            _, test = self.design.split(job.cohort, job.split)
            keys = {"system": job.system, "cohort": job.cohort, "split": job.split}
            values = {"row": test.rows, "y_true": test.died.astype(int), "y_pred": fit["risk"]}
            tables.append(pd.DataFrame(keys | values))
        return pd.concat(tables, ignore_index=True)

    @cached_property
    def scores(self) -> pd.DataFrame:
        return score(self.predictions, self.design.seed)

    @cached_property
    def explanations(self) -> list[Explanation]:
        return [
            Explanation(
                job.system,
                job.cohort,
                self.design.split(job.cohort, job.split)[1].with_features(fit["kept"]),
                fit["risk"],
                fit["base"].item(),
                fit["shap"],
                fit["clusters"],
                fit["inertia"],
            )
            for job, fit in self.fits.items()
            if job.explained
        ]

    def times_kept(self, system: str, cohort: str) -> np.ndarray:
        """Return in how many splits the system used each of the cohort's features."""
        own = [
            fit for job, fit in self.fits.items() if (job.system, job.cohort) == (system, cohort)
        ]
        features = len(self.design.clinical.cohorts[cohort].features)
        return np.bincount(np.concatenate([fit["kept"] for fit in own]), minlength=features)
