"""PLSR and PCR on prepared spectra, sized by cross-validation."""

from collections.abc import Sequence
from dataclasses import dataclass
from typing import Literal

import numpy as np
from pydantic import Field, PositiveInt

from bglp.learners.pls import EXHAUSTED, Components, fit_pls, press_rule
from bglp.tasks.spectra.preparation import PreparationName, correct_scatter, smooth
from bglp.tasks.spectra.samples import Samples, Span, held_out
from bglp.utils.settings import Settings

RegressionName = Literal["plsr", "pcr"]


class Method(Settings):
    """The settings of one regression on spectra, and of their preparation."""

    preparation: PreparationName = "none"
    regression: RegressionName = "plsr"
    components: PositiveInt = 10
    """The most components that the PRESS rule may choose."""
    scale: bool = False
    """Whether each column is divided by its standard deviation, as well as centred."""
    folds: int = Field(default=10, ge=2)


@dataclass(frozen=True)
class LinearModel:
    """A fitted regression, or a stack of them: either has one weight for each prepared column."""

    weights: np.ndarray
    intercept: float
    spans: tuple[Span, ...]
    """The fragments that it uses."""
    out_of_fold: np.ndarray
    """Its estimate of each training sample, from the fold that held that sample out."""

    def estimate(self, prepared: np.ndarray) -> np.ndarray:
        return prepared @ self.weights + self.intercept

    def shap(self, prepared: np.ndarray, average: np.ndarray) -> np.ndarray:
        """Return exact SHAP values against the average training spectrum, as (samples, spans)."""
        effects = (prepared - average) * self.weights
        return np.column_stack([effects[:, start:stop].sum(axis=1) for start, stop in self.spans])


class Calibration:
    """Training samples, prepared once as a whole and once for each validation fold."""

    def __init__(self, train: Samples, spans: Sequence[Span], method: Method, seed: int) -> None:
        self.glucose, self.method, self._spans = train.glucose, method, spans
        self._smoothed = smooth(train.spectra, method.preparation, spans)
        self.spectra = self._correct(self._smoothed, self._smoothed)
        self.folds = [
            (held, self._correct(self._smoothed, self._smoothed[~held]))
            for held in held_out(len(train), method.folds, seed)
        ]

    def prepare(self, spectra: np.ndarray) -> np.ndarray:
        return self._correct(smooth(spectra, self.method.preparation, self._spans), self._smoothed)

    def regress(self, spans: Sequence[Span]) -> LinearModel:
        columns = np.concatenate([np.arange(*span) for span in spans])
        folds = [(held, spectra[:, columns]) for held, spectra in self.folds]
        weights = np.zeros(self.spectra.shape[1])
        weights[columns], intercept, out_of_fold = self._fit(self.spectra[:, columns], folds)
        return LinearModel(weights, intercept, tuple(spans), out_of_fold)

    def stack(self, members: Sequence[LinearModel]) -> LinearModel:
        """Fit a regression over the members, to estimates of samples that they had not seen."""
        estimates = np.column_stack([member.out_of_fold for member in members])
        folds = [(held, estimates) for held, _ in self.folds]
        shares, intercept, out_of_fold = self._fit(estimates, folds)
        return LinearModel(
            shares @ np.array([member.weights for member in members]),
            shares @ np.array([member.intercept for member in members]) + intercept,
            tuple(span for member in members for span in member.spans),
            out_of_fold,
        )

    def _correct(self, spectra: np.ndarray, train: np.ndarray) -> np.ndarray:
        return correct_scatter(spectra, train, self.method.preparation, self._spans)

    def _fit(
        self, x: np.ndarray, folds: Sequence[tuple[np.ndarray, np.ndarray]]
    ) -> tuple[np.ndarray, float, np.ndarray]:
        most = min(self.method.components, x.shape[1])
        by_count = np.empty((len(x), most))
        for held, fold_x in folds:
            model = self._components(fold_x[~held], self.glucose[~held], most)
            parts = (fold_x[held] - model.x_mean) @ model.rotations * model.loadings.T
            by_count[held] = model.y_mean + parts.cumsum(axis=1)
        count = press_rule(((by_count - self.glucose[:, None]) ** 2).sum(axis=0), len(x))
        weights, intercept = self._components(x, self.glucose, count).line(count)
        return weights[:, 0], intercept[0], by_count[:, count - 1]

    def _components(self, x: np.ndarray, y: np.ndarray, most: int) -> Components:
        fit = fit_pls if self.method.regression == "plsr" else fit_pcr
        if not self.method.scale:
            return fit(x, y[:, None], most)
        spread = np.where(np.ptp(x, axis=0) > 0, x.std(axis=0), 1.0)
        model = fit(x / spread, y[:, None], most)
        return Components(
            model.x_mean * spread, model.y_mean, model.rotations / spread[:, None], model.loadings
        )


def principal_axes(centred: np.ndarray, most: int) -> np.ndarray:
    """Return (columns, most) axes that give scores of unit length.

    Those beyond the rank are zero.
    """
    # The smaller Gram matrix is several times quicker to decompose than the spectra themselves.
    wide = centred.shape[1] > len(centred)
    variances, vectors = np.linalg.eigh(centred @ centred.T if wide else centred.T @ centred)
    top = np.flatnonzero(variances > EXHAUSTED * variances.sum())[::-1][:most]
    variances, vectors = variances[top], vectors[:, top]
    axes = np.zeros((centred.shape[1], most))
    axes[:, : len(top)] = centred.T @ vectors / variances if wide else vectors / np.sqrt(variances)
    return axes


def fit_pcr(x: np.ndarray, y: np.ndarray, most: int) -> Components:
    x_mean, y_mean = x.mean(axis=0), y.mean(axis=0)
    axes = principal_axes(x - x_mean, most)
    return Components(x_mean, y_mean, axes, ((x - x_mean) @ axes).T @ (y - y_mean))
