"""What run.json says of each system: what it is made of, what it saw, and how it validated."""

from collections import Counter
from collections.abc import Iterable, Mapping, Sequence
from typing import Literal

import numpy as np

from bglp.learners.history import FromHistory
from bglp.stacking.graph import Node, in_order, members_of
from bglp.stacking.histories import foundation_models
from bglp.stacking.outline import BASELINES
from bglp.stacking.trained import Trained
from bglp.tasks.forecast.run_info import SystemInfo
from bglp.tasks.forecast.training.finishing import Finished
from bglp.tasks.forecast.training.plan import Plan
from bglp.tasks.forecast.training.validation_score import defined_mean
from bglp.utils.wording import listed

PERSON = "person"


def summarise(plan: Plan, name: str, parts: Sequence[Finished]) -> SystemInfo:
    """Describe a system from its results in every case."""
    systems = [part.trained.only(name) for part in parts]
    roots = {
        plan.cases[part.case].fold.name: root
        for part in parts
        if (root := part.trained.systems[name])
    }
    preparations = [member.preprocess or plan.preprocess for member in members_of(roots.values())]
    # A later block validates on an earlier one's test days, which must not choose a system.
    searched = {fold.name for fold in plan.split.searched(plan.folds)}
    first = [part for part in parts if plan.cases[part.case].fold.name in searched]
    counts = [_parameters(trained) for trained in systems]
    backends = {trained.backends[node.identity] for trained in systems for node in trained.nodes}
    return SystemInfo(
        name=name,
        role=_role(plan, name, list(roots.values())),
        validation_rmse=_by_horizon(plan, first, [part.validation_rmse[name] for part in first]),
        validation_score=_by_horizon(plan, first, [part.validation_score[name] for part in first]),
        backends=tuple(sorted(backends)),
        is_model=name in plan.models,
        made_of=made_of(roots) if roots else BASELINES[name],
        foundation_models=foundation_models(roots.values()),
        refitted=any(part.before_refit for part in parts),
        inputs=_inputs(plan, roots.values()),
        announced=plan.announced(roots.values()),
        own_quantiles=any(root.learner.own_quantiles for root in roots.values()),
        smoothed=any(one.smoothers for one in preparations),
        parameters=round(np.mean(counts)) if roots and None not in counts else None,  # type: ignore[arg-type]
    )


def made_of(roots: Mapping[str, Node]) -> str:
    """Say in a phrase what a system is, given its graph in each fold."""
    phrases = set(map(_phrase, roots.values()))
    if len(phrases) == 1:
        return phrases.pop()
    used = Counter(kind for root in roots.values() for kind in _spans_by_learner(root))
    folds = listed(f"{kind} in {count}" for kind, count in used.most_common())
    return f"a choice for each fold, with {folds} of {len(roots)} folds"


def _phrase(root: Node) -> str:
    members = listed(f"{kind} ({span})" for kind, span in _spans_by_learner(root).items())
    if len(list(members_of([root]))) == 1:
        return members
    return f"{members}, combined by {root.kind}"


def _spans_by_learner(root: Node) -> dict[str, str]:
    """Return how far back each learner looks, as in '30, 60 min' or '3-day history'."""
    spans: dict[tuple[str, str], set[float]] = {}
    for member in members_of([root]):
        if isinstance(learner := member.learner, FromHistory):
            spans.setdefault((member.kind, "-day history"), set()).add(learner.history_days)
        else:
            spans.setdefault((member.kind, " min"), set()).add(member.lag_min or 0)
    return {
        kind: ", ".join(f"{span:g}" for span in sorted(own)) + unit
        for (kind, unit), own in spans.items()
    }


def _role(
    plan: Plan, name: str, roots: Sequence[Node]
) -> Literal["baseline", "member", "ensemble", "tuned"]:
    if not roots:
        return "baseline"
    return "tuned" if name in plan.tunables else "ensemble" if roots[0].inputs else "member"


def _inputs(plan: Plan, roots: Iterable[Node]) -> tuple[str, ...]:
    names: list[str] = []
    for node in in_order(roots):
        names += [PERSON] if node.learner.needs_person else []
        if not (node.inputs or node.takes_history):
            own = node.preprocess or plan.preprocess
            signals = [x for x in (*own.wanted_events, *own.signals) if x in plan.timeline.logged]
            names += [*signals, *own.features, *plan.timeline.covariates]
    return tuple(dict.fromkeys(names))


def _parameters(trained: Trained) -> int | None:
    counts = [
        member.learner.count_parameters(trained.models[member.identity][0].state)
        for member in members_of(trained.nodes)
    ]
    return None if None in counts else sum(filter(None, counts))


def _by_horizon(
    plan: Plan, parts: Sequence[Finished], values: Sequence[np.ndarray]
) -> dict[int, float]:
    """Return the mean over cases of a score that each case has for each of its scored steps."""
    scores: dict[int, list[float]] = {}
    for part, own in zip(parts, values, strict=True):
        for step, value in zip(part.trained.outputs.scored, own, strict=True):
            scores.setdefault(step * plan.timeline.interval, []).append(value)
    means = {horizon: defined_mean(each) for horizon, each in scores.items()}
    return {horizon: mean for horizon, mean in means.items() if np.isfinite(mean)}
