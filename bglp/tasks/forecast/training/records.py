"""What MLflow is told of each system."""

from collections.abc import Mapping, Sequence
from typing import Any

import pandas as pd

from bglp.engine.contract import Model, Run, SystemRecord
from bglp.learners.catalogue import learner_config
from bglp.stacking.graph import Node, in_order
from bglp.tasks.forecast.run_info import RunInfo, SystemInfo

_RECORDED = ("rmse", "mae", "mape", "r2", "mcc", "clarke_a", "coverage", "rmse_smoothed")


def record(
    run: Run,
    info: RunInfo,
    metrics: pd.DataFrame,
    finals: Sequence[str],
    nodes: Mapping[str, Node],
    models: Mapping[str, Model],
) -> None:
    """Record every system, and the RMSE of `finals` and persistence on the parent run."""
    by_patient = _by_patient(metrics)
    records = [
        _record(
            system, nodes.get(system.name), by_patient.loc[system.name], models.get(system.name)
        )
        for system in info.systems
    ]
    run.record(records, _headline(records, finals))


def _by_patient(metrics: pd.DataFrame) -> pd.DataFrame:
    """Columns such as rmse_30, by system and patient, with the seeds averaged."""
    kept = metrics[metrics["metric"].isin(_RECORDED)]
    table = kept.pivot_table(
        "value", ["system", "patient"], ["metric", "horizon_min"], observed=True
    )
    return table.set_axis([f"{metric}_{horizon}" for metric, horizon in table.columns], axis=1)


def _record(
    system: SystemInfo, node: Node | None, by_patient: pd.DataFrame, model: Model | None
) -> SystemRecord:
    params: dict[str, Any] = {}
    if node is not None:
        _, *settings = learner_config(node.learner).items()
        shape = {"lag_min": node.lag_min, "level": node.level, "nodes": len(in_order([node]))}
        params = {"learner": node.kind, **shape, **dict(settings)}
    validation = {f"validation_rmse_{h}": rmse for h, rmse in system.validation_rmse.items()}
    metrics = by_patient.mean().dropna().to_dict() | validation
    by_subject = by_patient.set_axis(by_patient.index.astype(str))
    tags: dict[str, str] = {"role": system.role}
    if system.backends:
        tags["backends"] = "; ".join(system.backends)
    return SystemRecord(system.name, params, tags, metrics, by_subject, model)


def _headline(records: Sequence[SystemRecord], finals: Sequence[str]) -> Mapping[str, float]:
    shown = [r for r in records if r.name in finals or r.tags["role"] == "baseline"]
    return {
        f"{record.name}.{metric}": value
        for record in shown
        for metric, value in record.metrics.items()
        if metric.rpartition("_")[0] == "rmse"
    }
