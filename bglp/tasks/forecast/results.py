"""What a finished run leaves: its files, its saved systems and its records."""

from collections.abc import Mapping, Sequence
from typing import Any, Literal

import numpy as np
import pandas as pd

from bglp.engine.contract import Model, Run, SystemRecord
from bglp.evaluate.options import Scoring
from bglp.files import read_csv, write_text
from bglp.prepare.stationarity import stationarity
from bglp.report.forecast import publish
from bglp.results import TUNED, RunInfo, SystemInfo
from bglp.stacking.graph import Node, in_order, learner_config
from bglp.tasks.forecast import predictions, serving
from bglp.tasks.forecast.finishing import Finished, by_system
from bglp.tasks.forecast.forecaster import Description, Forecaster, Training
from bglp.tasks.forecast.plan import Plan
from bglp.tasks.forecast.saved import SYSTEMS_FOLDER, save

_RECORDED = ("rmse", "mae", "mape", "r2", "mcc", "clarke_a", "coverage", "rmse_smoothed")


def write_results(
    run: Run, plan: Plan, info: RunInfo, scoring: Scoring, finished: Sequence[Finished]
) -> None:
    systems = by_system(finished)
    summaries = tuple(_summary(plan, name, parts) for name, parts in systems.items())
    info = info.model_copy(update={"systems": summaries, "stationarity": _stationarity(plan)})
    table = predictions.assemble(plan, finished)
    predictions.write(table, run.output_dir / "predictions.parquet")
    write_text(run.output_dir / "run.json", info.model_dump_json(indent=1))

    combined = {below.name for node in plan.systems for below in node.inputs if not below.inputs}
    finals = [s.name for s in summaries if s.role != "baseline" and s.name not in combined]
    models = {name: _save(run, plan, info, name, systems[name]) for name in finals}

    trials = read_csv(run.output_dir / "trials.csv", ["study", "status", "error"])
    by_patient = _by_patient(publish(table, trials, info, scoring, run.output_dir))
    nodes = {node.name: node for node in plan.systems}
    records = [
        _record(s, nodes.get(s.name), by_patient.loc[s.name], models.get(s.name)) for s in summaries
    ]
    run.record(records, _headline(records, finals))


def _summary(plan: Plan, name: str, parts: Sequence[Finished]) -> SystemInfo:
    scores: dict[int, list[float]] = {}
    for part in parts:
        for step, rmse in zip(part.trained.outputs.scored, part.validation_rmse[name], strict=True):
            scores.setdefault(step * plan.timeline.interval, []).append(rmse)
    means = {horizon: float(np.mean(each)) for horizon, each in scores.items()}
    return SystemInfo(name=name, role=_role(name, parts[0]), validation_rmse=means)


def _role(name: str, part: Finished) -> Literal["baseline", "member", "ensemble", "tuned"]:
    root = part.trained.systems[name]
    if root is None:
        return "baseline"
    return "tuned" if name == TUNED else "ensemble" if root.inputs else "member"


def _stationarity(plan: Plan) -> tuple[dict[str, Any], ...]:
    if not (plan.preprocess.differencing and plan.preprocess.test_stationarity):
        return ()
    spans = {person: span for fold in plan.folds for person, span in fold.train.items()}
    return tuple(
        row
        for person, span in sorted(spans.items())
        for row in stationarity(plan.timeline, plan.timeline.patients[person], span)
    )


def _save(run: Run, plan: Plan, info: RunInfo, name: str, parts: Sequence[Finished]) -> Model:
    trainings = []
    for part in parts:
        case = plan.cases[part.case]
        tested = tuple(plan.timeline.patients[person] for person in case.fold.test)
        trainings.append(Training(case.seed, tested, part.trained.only(name)))
    description = Description(
        name=name,
        experiment=info.experiment,
        dataset=info.dataset,
        interval_min=info.interval_min,
        events=tuple(plan.timeline.events),
        preprocess=plan.preprocess,
        per_person=info.per_person,
    )
    forecaster = Forecaster(description, trainings)
    folder = run.output_dir / SYSTEMS_FOLDER / name
    save(forecaster, folder)
    return Model(folder, serving.__name__, *serving.examples(forecaster))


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
    return SystemRecord(system.name, params, {"role": system.role}, metrics, by_subject, model)


def _headline(records: Sequence[SystemRecord], finals: Sequence[str]) -> Mapping[str, float]:
    shown = [r for r in records if r.name in finals or r.tags["role"] == "baseline"]
    return {
        f"{record.name}.{metric}": value
        for record in shown
        for metric, value in record.metrics.items()
        if metric.rpartition("_")[0] == "rmse"
    }
