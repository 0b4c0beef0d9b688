"""The report's opening: which system is best, by how much, and whether chance explains it."""

from collections.abc import Mapping

import pandas as pd

from bglp.evaluate.statistics import ALPHA, disagree, patients_needed
from bglp.report.blocks import shown
from bglp.tasks.forecast.report.baselines import better_baselines
from bglp.tasks.forecast.report.outcome import Outcome
from bglp.tasks.forecast.report.terms import REFIT, few_of, is_more_than_its_name
from bglp.utils.wording import counted, listed

Rivals = Mapping[int, str]
"""A rival system for each horizon."""

_MOST_DISPUTES = 3


def answer(outcome: Outcome) -> str:
    best = outcome.ranked[0]
    parts = (_result, _exceptions, _twins, _disputes, _hindsight, _evidence, _terms)
    return " ".join(filter(None, (part(outcome, best) for part in parts)))


def makings(outcome: Outcome) -> list[str]:
    """Return a sentence for each tuned system, on what it is made of."""
    return [
        f"{system.name} is {system.made_of}{f', {REFIT}' if system.refitted else ''}."
        for system in map(outcome.systems.__getitem__, outcome.ranked)
        if system.role == "tuned" and is_more_than_its_name(system)
    ]


def _result(outcome: Outcome, best: str) -> str:
    metric = outcome.metric
    kind = "simulated patient" if outcome.info.simulated else "patient"
    cohort = counted(outcome.patient_count, kind)
    figures = f"{_values(outcome, best, outcome.horizons)} at {listed(outcome.horizons)} minutes"
    if best in outcome.baselines:
        return (
            f"On {cohort}, no system compared beats {best} overall: its {metric.label} is "
            f"{figures}."
        )
    return (
        f"On {cohort}, {best} has the {'highest' if metric.maximise else 'lowest'} test "
        f"{metric.label} of the {len(outcome.ranked)} systems compared: {figures}, "
        f"{_against_baselines(outcome, best)}."
    )


def _values(outcome: Outcome, system: str, horizons: list[int]) -> str:
    metric = outcome.metric
    means = outcome.means.xs(system, level="system").loc[horizons, metric.name]
    if metric.unit == "%":
        return listed(f"{shown(mean, metric.style)}%" for mean in means)
    return f"{listed(shown(mean, metric.style) for mean in means)} {metric.unit}".rstrip()


def _against_baselines(outcome: Outcome, best: str) -> str:
    clauses, better = [], better_baselines(outcome, outcome.metric)
    for baseline, horizons in better.items():
        at = f" at {listed(horizons)} minutes" if len(better) > 1 else ""
        if outcome.metric.is_error:
            clauses.append(f"{_skills(outcome, best, horizons)} {baseline}{at}")
        else:
            clauses.append(f"{baseline} has {_values(outcome, baseline, horizons)}{at}")
    return ("" if outcome.metric.is_error else "where ") + ", and ".join(clauses)


def _skills(outcome: Outcome, best: str, horizons: list[int]) -> str:
    skills = [outcome.skill(horizon, outcome.metric)[best] for horizon in horizons]
    if min(skills) >= 0:
        return listed(f"{skill:.1f}%" for skill in skills) + " below"
    return listed(f"{abs(s):.1f}% {'below' if s >= 0 else 'above'}" for s in skills)


def _exceptions(outcome: Outcome, best: str) -> str:
    metric = outcome.metric
    loss = metric.loss(outcome.means[metric.name]).unstack("system")[[best, *outcome.rivals]]
    others = [
        f"{name} is {metric.better} at {horizon} minutes"
        for horizon, name in loss.idxmin(axis=1).items()
        if name != best
    ]
    return f"That is on average over the horizons: {listed(others)}." if others else ""


def _twins(outcome: Outcome, best: str) -> str:
    """Name the systems that the best, or a tuned one, is the same as."""
    sentences, named = [], set[str]()
    for name in [*(x for x in outcome.ranked if outcome.systems[x].role == "tuned"), best]:
        if name in named or not (twins := outcome.twins[name]):
            continue
        named |= {name, *twins}
        same = f"{name} is the same system as {few_of(twins)}"
        if "refit" in outcome.unequal([name, *twins]):
            same += " but for the refit on training plus validation data"
        system, others = outcome.systems[name], map(outcome.systems.__getitem__, twins)
        if system.role == "tuned" and any(other.role != "tuned" for other in others):
            same += ", so its search gained nothing"
        sentences.append(f"{same}.")
    return " ".join(sentences)


def _disputes(outcome: Outcome, best: str) -> str:
    """Return a sentence on where the ranks go against the mean, or ''.

    It names those that do so significantly, and any rival that the answer names.
    """
    tests = outcome.against_best
    named = tests["rival"].isin(outcome.rivals[:1]) | _is_against(outcome, _baselines(outcome))
    disputed = tests[disagree(tests) & (named | tests["significant"])]
    groups = disputed.sort_values("significant", ascending=False, kind="stable").groupby(
        ["ranks_favour", "mean_favours", "significant"], sort=False
    )
    clauses = []
    for (favoured, other, significant), rows in groups:
        horizons = list(rows["horizon_min"])
        unequal = outcome.unequal([str(favoured), str(other)])
        clauses.append(
            f"at {listed(horizons)} minutes they {'significantly ' if significant else ''}favour "
            f"{favoured}, which beats {other} for "
            f"{_wins(outcome, str(favoured), dict.fromkeys(horizons, str(other)))} patients"
            + (f" (the two differ in {listed(unequal)})" if unequal else "")
        )
    if len(clauses) > _MOST_DISPUTES:
        clauses[_MOST_DISPUTES:] = ["comparison.csv has more"]
    return f"The ranks disagree with the mean: {'; '.join(clauses)}." if clauses else ""


def _wins(outcome: Outcome, system: str, rivals: Rivals) -> str:
    metric, wins = outcome.metric, []
    for horizon, rival in rivals.items():
        loss = metric.loss(outcome.table(metric.name, horizon).dropna())
        wins.append(f"{(loss[system] < loss[rival]).sum()} of {len(loss)}")
    return listed(wins if len(set(wins)) > 1 else wins[:1])


def _hindsight(outcome: Outcome, best: str) -> str:
    """Say where test data made a choice, which flatters what it chose."""
    is_member = outcome.systems[best].role == "member" and outcome.validated
    if is_member and not {best, *outcome.twins[best]} & set(outcome.validated):
        return (
            "It is a single member picked out by its test error, which flatters it: "
            f"validation data chose {listed(outcome.validated)}."
        )
    if outcome.sources > 1 and best not in outcome.baselines:
        return "Test data chose among the runs, which flatters the winner."
    return "It is a single member, the one that validation data chose." if is_member else ""


def _evidence(outcome: Outcome, best: str) -> str:
    if not outcome.rivals:
        return ""
    needed = patients_needed(len(outcome.ranked))
    if outcome.patient_count < needed:
        return (
            f"{_agreement(outcome, best)}There are too few patients to test whether chance "
            f"explains this: with {len(outcome.ranked)} systems, Wilcoxon's test with Holm's "
            f"adjustment needs {needed}."
        )
    runner_up, baselines = outcome.rivals[0], _baselines(outcome)
    close = _verdict(outcome, best, dict.fromkeys(outcome.horizons, runner_up))
    baseline, naive = _named(baselines), _verdict(outcome, best, baselines)
    if best in outcome.baselines:
        lead = f"Its lead over {runner_up} is {close}"
    elif runner_up in outcome.baselines:
        lead = f"Its lead over {baseline} is {naive}"
    elif naive == close:
        lead = f"Its leads over {baseline} and over the runner-up, {runner_up}, are {close}"
    else:
        lead = f"Its lead over {baseline} is {naive}, and over the runner-up, {runner_up}, {close}"
    return f"{lead} (Wilcoxon with Holm's adjustment, at {ALPHA})."


def _terms(outcome: Outcome, best: str) -> str:
    pair = [best, *outcome.rivals[:1]]
    if not (unequal := outcome.unequal(pair)):
        return ""
    return f"It and {pair[1]} are not on equal terms: {'; '.join(unequal.values())}."


def _agreement(outcome: Outcome, best: str) -> str:
    if best in outcome.baselines:
        return ""
    baselines = _baselines(outcome)
    return f"It beats {_named(baselines)} for {_wins(outcome, best, baselines)} patients. "


def _baselines(outcome: Outcome) -> Rivals:
    return {horizon: outcome.baseline(horizon, outcome.metric) for horizon in outcome.horizons}


def _named(baselines: Rivals) -> str:
    """Return a short name for the baseline, once the answer has said which is the better."""
    first, *others = set(baselines.values())
    return "the better baseline" if others else first


def _is_against(outcome: Outcome, rivals: Rivals) -> pd.Series:
    """Which rows of `against_best` test these rivals."""
    tests = outcome.against_best
    return tests["rival"] == tests["horizon_min"].map(rivals)


def _verdict(outcome: Outcome, best: str, rivals: Rivals) -> str:
    """Say whether the best system's lead over its rivals is significant.

    The test is of ranks, so they alone say which way a significant difference goes.
    """
    tests = outcome.against_best
    clear = tests[_is_against(outcome, rivals) & tests["significant"]]
    ahead, behind = (
        list(clear["horizon_min"][clear["ranks_favour"] == x]) for x in (best, clear["rival"])
    )
    if len(ahead) == len(outcome.horizons):
        return "significant"
    verdicts = [f"significant only at {listed(ahead)} minutes"] if ahead else []
    if behind:
        verdicts.append(f"reversed by the ranks at {listed(behind)} minutes")
    return " and ".join(verdicts) or "not significant"
