"""The report's section on clusters of patients whose risk has the same reasons."""

from functools import partial

import numpy as np
import pandas as pd
from matplotlib.figure import Figure
from scipy.stats import binomtest

from bglp.report.page import Block, Plot, Table
from bglp.report.style import BLUE, INK, RED, WIDTH
from bglp.tasks.risk.explain import elbow
from bglp.tasks.risk.patients import Feature
from bglp.tasks.risk.results import Explanation


def cluster_blocks(explained: Explanation) -> list[Block]:
    patients = explained.patients
    features = np.argsort(-np.abs(explained.shap).mean(axis=0), kind="stable")
    labels = ["Patients", "Deaths", "Death rate (95% interval)", "Mean predicted risk"]
    columns = {"Measure": labels + [patients.features[at].name for at in features]}
    for cluster in np.unique(explained.clusters):
        inside = explained.clusters == cluster
        rate, low, high = _death_rate(patients.died[inside])
        columns[f"Cluster {cluster}"] = [
            str(inside.sum()),
            str(patients.died[inside].sum()),
            f"{rate:.0%} ({low:.0%} to {high:.0%})",
            f"{explained.risk[inside].mean():.2f}",
            *(_summary(patients.features[at], patients.values[inside, at]) for at in features),
        ]
    return [
        Plot(
            f"clusters {explained.cohort}",
            "Risk clusters: k-means on the training patients' SHAP values, their number set by "
            "the elbow; then the test patients' death rate in each, with Wilson's 95% interval.",
            partial(_draw, explained),
            (WIDTH, 2.6),
        ),
        Table(
            f"clusters {explained.cohort}",
            "The test patients of each cluster: a number's median and quartiles, and the "
            "commonest category with its share.",
            pd.DataFrame(columns),
        ),
    ]


def _death_rate(died: np.ndarray) -> tuple[float, float, float]:
    low, high = binomtest(int(died.sum()), len(died)).proportion_ci(method="wilson")
    return died.mean(), low, high


def _summary(feature: Feature, values: np.ndarray) -> str:
    known = values[~np.isnan(values)]
    if not len(known):
        return "missing"
    if feature.levels:
        counts = np.bincount(known.astype(int))
        return f"{feature.levels[counts.argmax()]} ({counts.max() / len(known):.0%})"
    low, median, high = map(feature.show, np.quantile(known, [0.25, 0.5, 0.75]))
    return f"{median} ({low} to {high})"


def _draw(explained: Explanation, figure: Figure) -> None:
    curve, rates = figure.subplots(1, 2)
    inertia, chosen = explained.inertia, elbow(explained.inertia)
    counts = range(1, len(inertia) + 1)
    curve.plot(counts, inertia, "o-", color=BLUE)
    curve.plot(chosen, inertia[chosen - 1], "o", color=RED, markersize=7)
    curve.set(title="Elbow", xlabel="Clusters", ylabel="Inertia", xticks=counts)
    clusters = np.unique(explained.clusters)
    rate, low, high = np.transpose(
        [_death_rate(explained.patients.died[explained.clusters == one]) for one in clusters]
    )
    rates.bar(clusters, rate, 0.6, color=BLUE)
    rates.vlines(clusters, low, high, color=INK, linewidth=1)
    rates.set(title="Death rate", xlabel="Cluster", xticks=clusters, ylim=(0, 1))
