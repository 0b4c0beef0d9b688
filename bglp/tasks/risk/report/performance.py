"""The report's sections on how well each system ranks patients, and how well it is calibrated."""

from functools import partial

import pandas as pd
from matplotlib.figure import Figure
from sklearn.calibration import calibration_curve
from sklearn.metrics import roc_curve

from bglp.report.page import Block, Plot, Section, Table
from bglp.report.style import GREY, WIDTH
from bglp.tasks.risk.cohorts import EVERYONE
from bglp.tasks.risk.results import RiskResults
from bglp.tasks.risk.scores import BASELINE, METRICS, THRESHOLD
from bglp.tasks.tabular.outputs import interval

_CALIBRATION_BINS = 6


def answer(results: RiskResults) -> str:
    sentences = list(results.warnings)
    simulated = "simulated " if results.design.clinical.simulated else ""
    for cohort, patients in results.design.clinical.cohorts.items():
        scores = results.scores.xs(cohort, level="cohort")
        aucs = ", ".join(f"{name} {value:.2f}" for name, value in scores["auc"].items())
        which = "" if cohort == EVERYONE else f" with {cohort}"
        sentences.append(f"Test AUC on {len(patients)} {simulated}patients{which}: {aucs}.")
        if len(scores) > 1:
            better = " and ".join(scores.index[scores["auc_change_low"] > 0])
            sentences.append(
                f"The {BASELINE} baseline is clearly beaten by {better}."
                if better
                else f"None clearly beats the {BASELINE} baseline."
            )
    return " ".join(sentences)


def scores_table(results: RiskResults) -> Table:
    rows = [
        {"Cohort": cohort, "System": system}
        | {name.title().replace("Auc", "AUC"): interval(row, name, ".2f") for name in METRICS}
        | {"AUC less baseline": interval(row, "auc_change", "+z.2f")}
        for (system, cohort), row in results.scores.iterrows()
    ]
    caption = (
        "Test scores: the mean over the splits, with a 95% jackknife interval over patients. "
        f"A risk of {THRESHOLD} or more predicts death."
    )
    return Table("scores", caption, pd.DataFrame(rows))


def performance_section(results: RiskResults) -> Section:
    blocks: list[Block] = [scores_table(results)]
    if results.design.pipeline.oversample:
        blocks.append(
            "Oversampling trains a model as if half of all patients died. Where fewer do, its "
            "risks rank patients but overstate the chance of death, and its calibration curve "
            f"lies below the diagonal. The {BASELINE} baseline is not oversampled."
        )
    blocks += [
        Plot(
            f"roc calibration {cohort}",
            f"Cohort {cohort}: ROC and calibration curves of all splits' test predictions.",
            partial(_curves, tested),
            (WIDTH, 3.7),
        )
        for cohort, tested in results.predictions.groupby("cohort", sort=False)
    ]
    return Section("Performance", blocks)


def _curves(tested: pd.DataFrame, figure: Figure) -> None:
    roc, calibration = panels = figure.subplots(1, 2)
    for system, own in tested.groupby("system", sort=False):
        died, risk = own["y_true"], own["y_pred"]
        roc.plot(*roc_curve(died, risk)[:2], label=system)
        rates, risks = calibration_curve(died, risk, n_bins=_CALIBRATION_BINS, strategy="quantile")
        calibration.plot(risks, rates, "o-", clip_on=False)
    for axes in panels:
        axes.plot([0, 1], [0, 1], ":", color=GREY, linewidth=1)
        axes.set(xlim=(0, 1), ylim=(0, 1.005), aspect="equal")
    roc.set(title="ROC", xlabel="1 - specificity", ylabel="Sensitivity")
    calibration.set(title="Calibration", xlabel="Predicted risk", ylabel="Share who died")
    roc.legend(loc="lower right")
