"""The classifiers and their settings, named as in scikit-learn."""

from abc import abstractmethod
from typing import Any

from pydantic import Field, NonNegativeFloat, PositiveFloat, PositiveInt

from bglp.utils.settings import Settings


class Classifier(Settings):
    """The settings of a scikit-learn classifier."""

    @abstractmethod
    def build(self, seed: int) -> Any:
        """Return an unfitted scikit-learn estimator."""


class Logistic(Classifier):
    C: PositiveFloat = 1.0
    death_weight: PositiveFloat = 1.0

    def build(self, seed: int) -> Any:
        from sklearn.linear_model import LogisticRegression

        return LogisticRegression(C=self.C, class_weight={1: self.death_weight}, max_iter=10_000)


class GradientBoosting(Classifier):
    n_estimators: PositiveInt = 100
    learning_rate: PositiveFloat = 0.1
    max_depth: PositiveInt = 3
    min_samples_split: int = Field(default=2, ge=2)
    min_samples_leaf: PositiveInt = 1

    def build(self, seed: int) -> Any:
        from sklearn.ensemble import GradientBoostingClassifier

        return GradientBoostingClassifier(**self.model_dump(), random_state=seed)


class AdaBoost(Classifier):
    n_estimators: PositiveInt = 50
    learning_rate: PositiveFloat = 1.0

    def build(self, seed: int) -> Any:
        from sklearn.ensemble import AdaBoostClassifier

        return AdaBoostClassifier(**self.model_dump(), random_state=seed)


class ForestClassifier(Classifier):
    n_estimators: PositiveInt = 100
    max_depth: PositiveInt | None = None
    min_samples_split: int = Field(default=2, ge=2)
    min_samples_leaf: PositiveInt = 1
    max_leaf_nodes: int | None = Field(default=None, ge=2)
    min_impurity_decrease: NonNegativeFloat = 0.0
    ccp_alpha: NonNegativeFloat = 0.0
    min_weight_fraction_leaf: float = Field(default=0.0, ge=0, le=0.5)

    def build(self, seed: int) -> Any:
        from sklearn.ensemble import RandomForestClassifier

        return RandomForestClassifier(**self.model_dump(), random_state=seed)


class SupportVectors(Classifier):
    C: PositiveFloat = 1.0
    death_weight: PositiveFloat = 1.0

    def build(self, seed: int) -> Any:
        from sklearn.calibration import CalibratedClassifierCV
        from sklearn.svm import SVC

        machine = SVC(C=self.C, class_weight={1: self.death_weight})
        return CalibratedClassifierCV(machine, cv=3, ensemble=False)
