"""Which of a run's systems are tested. Validation data decides, and never test data."""

import numpy as np

from bglp.tasks.forecast.report.metric import RMSE, Metric
from bglp.tasks.forecast.run_info import RunInfo, SystemInfo

MOST_MEMBERS = 8


def validation_scores(system: SystemInfo, metric: Metric) -> dict[int, float]:
    """Return the scores by horizon. `metric` is the run's, or RMSE."""
    return system.validation_rmse if metric == RMSE else system.validation_score


def validation_loss(system: SystemInfo, metric: Metric) -> float:
    """Return a key that sorts the best first, and last a system without scores."""
    scores = validation_scores(system, metric)
    return metric.loss(float(np.mean(list(scores.values())))) if scores else np.inf


def members_of(info: RunInfo) -> list[SystemInfo]:
    """Return the members, from best to worst on validation data, by the run's metric."""
    members = [system for system in info.systems if system.role == "member"]
    return sorted(members, key=lambda member: validation_loss(member, Metric.of(info.metric)))


def chosen_member(info: RunInfo) -> list[str]:
    """Return the member that is best on validation data, or none if there are no such scores."""
    metric = Metric.of(info.metric)
    return [one.name for one in members_of(info)[:1] if validation_scores(one, metric)]


def entrants(info: RunInfo, most_members: int = MOST_MEMBERS) -> list[str]:
    """Return the systems that enter the tests. Of many members, only the best does."""
    crowd = [member.name for member in members_of(info) if not member.is_model]
    combined = {name for node in info.graph for name in node.inputs}
    # A few members that feed no combiner are an experiment's results, not its parts.
    if len(set(crowd) - combined) <= MOST_MEMBERS:
        crowd = [name for name in crowd if name in combined]
    left_out = crowd[1:] if len(crowd) > most_members else []
    return [system.name for system in info.systems if system.name not in left_out]
