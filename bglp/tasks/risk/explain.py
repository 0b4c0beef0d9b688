"""SHAP values of a model's risks, and the clusters of patients that they form."""

from typing import Any

import numpy as np

from bglp.engine.contract import Arrays
from bglp.errors import import_extra
from bglp.tasks.risk.patients import Patients
from bglp.tasks.risk.pipeline import RiskModel

MOST_CLUSTERS = 9
_BACKGROUND = 20
_COALITIONS = 200


def explain(model: RiskModel, train: Patients, test: Patients, seed: int) -> Arrays:
    """Return each test patient's SHAP values, which sum to their risk less `base`, and their
    cluster.

    The clusters and their number come from the training patients' SHAP values.
    """
    known, asked = model.inputs(train), model.inputs(test)
    base, by_column = _shap_values(model.classifier, known, np.vstack([known, asked]), seed)
    values = by_column @ (model.owners[:, None] == np.unique(model.owners))
    clusters, inertia = _cluster(values[: len(train)], values[len(train) :], seed)
    return {
        "base": np.array([base]),
        "shap": values[len(train) :],
        "clusters": clusters,
        "inertia": inertia,
    }


def elbow(inertia: np.ndarray) -> int:
    """Return the number of clusters whose inertia lies furthest below the line between the ends."""
    return int(np.argmax(np.linspace(inertia[0], inertia[-1], len(inertia)) - inertia)) + 1


def _shap_values(
    classifier: Any, known: np.ndarray, inputs: np.ndarray, seed: int
) -> tuple[float, np.ndarray]:
    from sklearn.ensemble import RandomForestClassifier

    shap = import_extra("shap", "thesis")
    if isinstance(classifier, RandomForestClassifier):
        trees = shap.TreeExplainer(classifier)
        return trees.expected_value[1], trees.shap_values(inputs)[:, :, 1]
    np.random.seed(seed)  # noqa: NPY002 (KernelExplainer draws from the global generator)
    kernel = shap.KernelExplainer(
        lambda rows: classifier.predict_proba(rows)[:, 1], shap.sample(known, _BACKGROUND, seed)
    )
    coalitions = 2 * inputs.shape[1] + _COALITIONS
    values = kernel.shap_values(inputs, nsamples=coalitions, l1_reg=False, silent=True)
    return kernel.expected_value, values


def _cluster(known: np.ndarray, asked: np.ndarray, seed: int) -> tuple[np.ndarray, np.ndarray]:
    """Return the cluster of each `asked` row, and the inertia of each number of clusters.

    Clusters are numbered from 1, in order of risk.
    """
    from sklearn.cluster import KMeans

    most = min(MOST_CLUSTERS, len(np.unique(known.round(9), axis=0)))
    fits = [KMeans(count, n_init=10, random_state=seed).fit(known) for count in range(1, most + 1)]
    inertia = np.array([fit.inertia_ for fit in fits])
    chosen = fits[elbow(inertia) - 1]
    rank = chosen.cluster_centers_.sum(axis=1).argsort().argsort()
    return rank[chosen.predict(asked)] + 1, inertia
