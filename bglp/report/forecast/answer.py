"""The report's opening: which system is best, by how much, and whether chance explains it."""

from bglp.evaluate.statistics import ALPHA, patients_needed
from bglp.report.forecast.outcome import Outcome
from bglp.results import PERSISTENCE
from bglp.wording import counted, listed


def answer(outcome: Outcome) -> str:
    best = outcome.ranked[0]
    sentences = [_result(outcome, best), _exceptions(outcome, best), _hindsight(outcome, best)]
    return " ".join(filter(None, [*sentences, _evidence(outcome, best)]))


def _result(outcome: Outcome, best: str) -> str:
    horizons = outcome.horizons
    kind = "simulated patient" if outcome.info.simulated else "patient"
    cohort = counted(outcome.patient_count, kind)
    errors = listed(f"{outcome.means.loc[(horizon, best), 'rmse']:.2f}" for horizon in horizons)
    figures = f"{errors} mg/dL at {listed(horizons)} minutes"
    if best == PERSISTENCE:
        return f"On {cohort}, no system compared beats persistence overall: its RMSE is {figures}."
    skills = [outcome.skill(horizon)[best] for horizon in horizons]
    if min(skills) >= 0:
        against = listed(f"{skill:.1f}%" for skill in skills) + " below"
    else:
        against = listed(f"{abs(s):.1f}% {'below' if s >= 0 else 'above'}" for s in skills)
    return (
        f"On {cohort}, {best} has the lowest test RMSE of the {len(outcome.ranked)} systems "
        f"compared: {figures}, {against} persistence."
    )


def _exceptions(outcome: Outcome, best: str) -> str:
    rmse = outcome.means["rmse"].unstack("system")[outcome.ranked]
    others = [
        f"{name} is lower at {horizon} minutes"
        for horizon, name in rmse.idxmin(axis=1).items()
        if name != best
    ]
    return f"That is on average over the horizons: {listed(others)}." if others else ""


def _hindsight(outcome: Outcome, best: str) -> str:
    if outcome.roles[best] != "member":
        return ""
    if best in outcome.validated:
        return "It is a single member, the one that validation data chose."
    return (
        "It is a single member picked out by its test error, which flatters it: "
        f"validation data chose {listed(outcome.validated)}."
    )


def _evidence(outcome: Outcome, best: str) -> str:
    if len(outcome.ranked) < 2:
        return ""
    needed = patients_needed(len(outcome.ranked))
    if outcome.patient_count < needed:
        return (
            f"{_agreement(outcome, best)}There are too few patients to test whether chance "
            f"explains this: with {len(outcome.ranked)} systems, Wilcoxon's test with Holm's "
            f"adjustment needs {needed}."
        )
    runner_up = outcome.ranked[1]
    close = _verdict(outcome, best, runner_up)
    if PERSISTENCE in (best, runner_up):
        lead = f"Its lead over {runner_up} is {close}"
    elif (naive := _verdict(outcome, best, PERSISTENCE)) == close:
        lead = f"Its leads over persistence and over the runner-up, {runner_up}, are {close}"
    else:
        lead = f"Its lead over persistence is {naive}, and over the runner-up, {runner_up}, {close}"
    return f"{lead} (Wilcoxon with Holm's adjustment, at {ALPHA})."


def _agreement(outcome: Outcome, best: str) -> str:
    if best == PERSISTENCE:
        return ""
    tables = [outcome.table("rmse", horizon) for horizon in outcome.horizons]
    wins = [f"{(table[best] < table[PERSISTENCE]).sum()} of {len(table)}" for table in tables]
    return f"It beats persistence for {listed(wins if len(set(wins)) > 1 else wins[:1])} patients. "


def _verdict(outcome: Outcome, best: str, rival: str) -> str:
    tests = {horizon: outcome.versus(best, horizon).loc[rival] for horizon in outcome.horizons}
    clear = [
        h for h, test in tests.items() if test["p_adjusted"] < ALPHA and test["difference"] < 0
    ]
    if len(clear) == len(tests):
        return "significant"
    return f"significant only at {listed(clear)} minutes" if clear else "not significant"
