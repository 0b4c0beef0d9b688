"""A regression for each class of glucose, and the PCA-LDA classifier that picks one."""

from collections.abc import Sequence
from itertools import pairwise

import numpy as np

from bglp.tasks.spectra.calibration import Calibration, Method, principal_axes
from bglp.tasks.spectra.samples import Samples, Span

FEWEST_IN_CLASS = 5
"""A class with fewer training samples than this uses the regression on all samples."""
_RIDGE = 1e-9


def class_edges(edges: Sequence[float] | None, train: Samples) -> np.ndarray:
    """Return the edges given, or else those that cut the training samples into thirds."""
    return np.quantile(train.glucose, [1 / 3, 2 / 3]) if edges is None else np.array(edges)


def class_of(glucose: np.ndarray, edges: np.ndarray) -> np.ndarray:
    """Return the class of each value. A value on an edge belongs to the class below it."""
    return np.searchsorted(edges, glucose)


def class_names(edges: Sequence[float] | None) -> list[str]:
    if edges is None:
        return ["lowest third", "middle third", "highest third"]
    between = [f"{low:.4g} to {high:.4g}" for low, high in pairwise(edges)]
    return [f"up to {edges[0]:.4g}", *between, f"over {edges[-1]:.4g}"]


def estimate_by_class(
    train: Samples,
    known: np.ndarray,
    spectra: np.ndarray,
    asked: np.ndarray,
    spans: Sequence[Span],
    method: Method,
    seed: int,
) -> np.ndarray:
    """Estimate each spectrum from the training samples whose `known` class is the one `asked`."""
    estimates = np.empty(len(spectra))
    for label in np.unique(asked):
        members = train[known == label]
        enough = len(members) >= FEWEST_IN_CLASS
        calibration = Calibration(members if enough else train, spans, method, seed)
        prepared = calibration.prepare(spectra[asked == label])
        estimates[asked == label] = calibration.regress(spans).estimate(prepared)
    return estimates


def classify(
    calibration: Calibration, known: np.ndarray, spectra: np.ndarray, spans: Sequence[Span]
) -> np.ndarray:
    """Classify by PCA-LDA, with the fewest components that give the best validation accuracy."""
    columns = np.concatenate([np.arange(*span) for span in spans])
    most = calibration.method.components
    right = np.zeros(most)
    for held, prepared in calibration.folds:
        x = prepared[:, columns]
        right += (pca_lda(x[~held], known[~held], x[held], most) == known[held]).sum(axis=1)
    asked = calibration.prepare(spectra)[:, columns]
    return pca_lda(calibration.spectra[:, columns], known, asked, most)[right.argmax()]


def pca_lda(train: np.ndarray, known: np.ndarray, asked: np.ndarray, most: int) -> np.ndarray:
    """Return (most, asked) classes, by 1, 2, ... components of one decomposition."""
    mean = train.mean(axis=0)
    axes = principal_axes(train - mean, most)
    scores, asked_scores = (train - mean) @ axes, (asked - mean) @ axes
    labels, label, sizes = np.unique(known, return_inverse=True, return_counts=True)
    centres = np.array([scores[label == at].mean(axis=0) for at in range(len(labels))])
    within = scores - centres[label]
    covariance = (within.T @ within + _RIDGE * np.eye(most)) / len(train)
    # Whitening by a triangular factor keeps the first A coordinates those of the A-component model.
    whitened = (asked_scores[:, None] - centres) @ np.linalg.inv(np.linalg.cholesky(covariance)).T
    evidence = np.log(sizes)[:, None] - (whitened**2).cumsum(axis=2) / 2
    return labels[evidence.argmax(axis=1).T]
