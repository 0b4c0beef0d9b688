"""The report's opening: which system is best, by how much, and whether chance explains it."""

from bglp.evaluate.statistics import ALPHA, disagree, patients_needed
from bglp.stacking.outline import PERSISTENCE
from bglp.tasks.forecast.report.outcome import Outcome
from bglp.utils.wording import counted, listed

_MOST_DISPUTES = 3


def answer(outcome: Outcome) -> str:
    best = outcome.ranked[0]
    parts = (_result, _exceptions, _disputes, _hindsight, _evidence)
    return " ".join(filter(None, (part(outcome, best) for part in parts)))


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


def _disputes(outcome: Outcome, best: str) -> str:
    """Where the ranks go against the mean: significantly, or for a rival that the answer names."""
    tests = outcome.against_best
    named = tests["rival"].isin([PERSISTENCE, *outcome.ranked[1:2]])
    disputed = tests[disagree(tests) & (named | tests["significant"])]
    groups = disputed.sort_values("significant", ascending=False, kind="stable").groupby(
        ["ranks_favour", "mean_favours", "significant"], sort=False
    )
    clauses = []
    for (favoured, other, significant), rows in groups:
        horizons = list(rows["horizon_min"])
        clauses.append(
            f"at {listed(horizons)} minutes they {'significantly ' if significant else ''}favour "
            f"{favoured}, which beats {other} for "
            f"{_wins(outcome, str(favoured), str(other), horizons)} patients"
        )
    if len(clauses) > _MOST_DISPUTES:
        clauses[_MOST_DISPUTES:] = ["comparison.csv has more"]
    return f"The ranks disagree with the mean: {'; '.join(clauses)}." if clauses else ""


def _wins(outcome: Outcome, system: str, rival: str, horizons: list[int]) -> str:
    tables = [outcome.table("rmse", horizon) for horizon in horizons]
    wins = [f"{(table[system] < table[rival]).sum()} of {len(table)}" for table in tables]
    return listed(wins if len(set(wins)) > 1 else wins[:1])


def _hindsight(outcome: Outcome, best: str) -> str:
    if outcome.roles[best] != "member" or not outcome.validated:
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
    wins = _wins(outcome, best, PERSISTENCE, outcome.horizons)
    return f"It beats persistence for {wins} patients. "


def _verdict(outcome: Outcome, best: str, rival: str) -> str:
    """The test is of ranks, so they alone say which way a significant difference goes."""
    tests = outcome.against_best
    clear = tests[(tests["rival"] == rival) & tests["significant"]]
    ahead, behind = (list(clear["horizon_min"][clear["ranks_favour"] == x]) for x in (best, rival))
    if len(ahead) == len(outcome.horizons):
        return "significant"
    verdicts = [f"significant only at {listed(ahead)} minutes"] if ahead else []
    if behind:
        verdicts.append(f"reversed by the ranks at {listed(behind)} minutes")
    return " and ".join(verdicts) or "not significant"
