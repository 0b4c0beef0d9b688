"""The report's opening: whether classifying first, fragments or the search helped."""

import pandas as pd

from bglp.stacking.outline import TUNED
from bglp.tasks.spectra.recipe import CLASSIFIED, IPLS, ORACLE, STACK
from bglp.tasks.spectra.results import Key, SpectraResults

_IDEAS = {
    CLASSIFIED: "Classifying first",
    STACK: "Stacking fragments",
    IPLS: "Selecting intervals",
    TUNED: "The search",
}


def answer(results: SpectraResults) -> str:
    spectra, (first, *others) = results.design.spectra, results.headline
    kind = "simulated samples" if spectra.simulated else "samples"
    opening = (
        f"On {len(spectra.samples)} {kind}, one regression on the whole spectrum (global) has an "
        f"RMSE of {spectra.amount(results.overall[first]['rmse'])}."
    )
    others.sort(key=lambda key: key[0] == ORACLE)
    return " ".join([opening, *(_sentence(results, key) for key in others)])


def verdict(scores: pd.Series) -> str:
    """Say whether RMSE changed. A change whose interval includes zero is called unclear."""
    if scores["rmse_change_high"] < 0:
        return "helped"
    return "made it worse" if scores["rmse_change_low"] > 0 else "did not clearly help"


def _sentence(results: SpectraResults, key: Key) -> str:
    scores, system = results.overall[key], key[0]
    rmse, style = results.design.spectra.amount(scores["rmse"]), results.design.spectra.style
    if system == ORACLE:
        return f"Told the true class, as no real method is, {ORACLE} has {rmse}."
    low, high = scores["rmse_change_low"], scores["rmse_change_high"]
    sentence = (
        f"{_IDEAS[system]} {verdict(scores)}: {system} has {rmse} "
        f"(95% interval of the change {low:+{style}} to {high:+{style}})."
    )
    verdicts = [verdict(row) for other, row in results.overall.items() if other[0] == system]
    if len(verdicts) > 1:
        sentence += (
            f" Of {len(verdicts)} combinations of settings it helped in {verdicts.count('helped')} "
            f"and harmed in {verdicts.count('made it worse')}."
        )
    return sentence
