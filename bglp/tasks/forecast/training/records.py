"""What MLflow is told of each system."""

from collections.abc import Collection, Mapping, Sequence
from typing import Any

import pandas as pd

from bglp.engine.contract import PyfuncModel, RunHandle, SystemRecord
from bglp.engine.tracking.names import key_part
from bglp.learners.catalogue import learner_config
from bglp.stacking.graph import Node, in_order
from bglp.tasks.forecast.report.subgroups import groups_of
from bglp.tasks.forecast.run_info import Choice, NightInfo, RunInfo, SystemInfo, Winner

_RECORDED = ("rmse", "mae", "mape", "r2", "mcc", "clarke_a", "coverage", "pinball", "rmse_smoothed")


def record(
    run: RunHandle,
    info: RunInfo,
    metrics: pd.DataFrame,
    finals: Sequence[str],
    nodes: Mapping[str, Node],
    models: Mapping[str, PyfuncModel],
    curves: Mapping[str, Mapping[str, Sequence[float]]] | None = None,
) -> None:
    """Record every system, and the leading metrics of `finals` and the baselines on the parent.

    `curves` holds, by system and then by node, the validation RMSE in mg/dL at each epoch.
    """
    leading = {"rmse", info.metric.name}
    by_patient = _by_patient(metrics, {*_RECORDED, *leading})
    groups = groups_of(info, by_patient.index.unique("patient"))
    records = []
    for system in info.systems:
        name, own = system.name, by_patient.loc[system.name]
        winners = [winner for winner in info.winners if winner.system == name]
        records.append(
            SystemRecord(
                name,
                _params(system, nodes.get(name), winners),
                _tags(system),
                own.mean().dropna().to_dict()
                | _before_testing(system, info.metric.name)
                | _by_subgroup(own, groups, leading),
                own.set_axis(own.index.astype(str)),
                models.get(name),
                (curves or {}).get(name, {}),
            )
        )
    shown = [r for r in records if r.name in finals or r.tags["role"] == "baseline"]
    headline = {
        f"{record.name}.{metric}": value
        for record in shown
        for metric, value in record.metrics.items()
        if metric.rpartition("_")[0] in leading
    }
    run.record(records, headline | _of_the_night(info.night))


def _of_the_night(night: NightInfo | None) -> dict[str, float]:
    """Return the night's metrics, under keys such as night/p_low/auc."""
    if night is None:
        return {}
    return {"night/nights": night.nights, "night/lows": night.lows} | {
        f"night/{predictor}/{metric}": value
        for predictor, own in night.scores.items()
        for metric, value in own.items()
    }


def _by_patient(metrics: pd.DataFrame, names: Collection[str]) -> pd.DataFrame:
    """Columns such as rmse_30, by system and patient, with the seeds averaged."""
    kept = metrics[metrics["metric"].isin(names)]
    table = kept.pivot_table(
        "value", ["system", "patient"], ["metric", "horizon_min"], observed=True
    )
    return table.set_axis([f"{metric}_{horizon}" for metric, horizon in table.columns], axis=1)


def _by_subgroup(
    by_patient: pd.DataFrame, groups: Mapping[str, pd.Series], names: Collection[str]
) -> dict[str, float]:
    """Return each subgroup's mean metrics, under keys such as subgroup/sex/female/rmse_30."""
    kept = by_patient[[name for name in by_patient if name.rpartition("_")[0] in names]]
    kept = kept.set_axis(kept.index.astype(str))
    return {
        f"subgroup/{by}/{key_part(group)}/{metric}": value
        for by, own in groups.items()
        for (group, metric), value in kept.groupby(own).mean().stack().dropna().items()
    }


def _params(system: SystemInfo, node: Node | None, winners: Sequence[Winner]) -> dict[str, Any]:
    params: dict[str, Any] = {}
    if system.made_of:
        params["made_of"] = system.made_of
    if node is not None and len(winners) < 2:  # else each fold has a graph of its own
        _, *settings = learner_config(node.learner).items()
        shape = {"lag_min": node.lag_min, "level": node.level, "nodes": len(in_order([node]))}
        params |= {"learner": node.kind, **shape, **dict(settings)}
    for winner in winners:
        params["winner" if len(winners) == 1 else f"winner.{winner.fold}"] = _chosen(winner)
    return params


def _chosen(choice: Choice) -> dict[str, Any]:
    members = {f"member_{place}": _chosen(one) for place, one in enumerate(choice.ensemble, 1)}
    named = {"fixed": choice.fixed, "member": choice.member}
    return {key: name for key, name in named.items() if name} | choice.params | members


def _tags(system: SystemInfo) -> dict[str, str]:
    tags = {
        "role": system.role,
        "backends": "; ".join(system.backends),
        "inputs": ", ".join(system.inputs),
        "announced": ", ".join(system.announced),
        "refitted": "true" if system.refitted else "",
        "smoothed": "true" if system.smoothed else "",
    }
    return {key: text for key, text in tags.items() if text}


def _before_testing(system: SystemInfo, metric: str) -> dict[str, float]:
    scores = {metric: system.validation_score, "rmse": system.validation_rmse}
    figures = {
        f"validation_{name}_{horizon}": value
        for name, by_horizon in scores.items()
        for horizon, value in by_horizon.items()
    }
    return figures | ({"parameters": system.parameters} if system.parameters else {})
