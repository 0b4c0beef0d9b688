"""What a finished run leaves: its files, its saved systems and its records."""

from collections.abc import Sequence
from typing import Any, Literal

import numpy as np

from bglp.engine.contract import Model, Run
from bglp.files import read_csv, write_csv, write_text
from bglp.prepare.stationarity import stationarity
from bglp.report.forecast import publish
from bglp.results import TUNED, SystemInfo
from bglp.tasks.forecast import predictions, serving
from bglp.tasks.forecast.context import Context
from bglp.tasks.forecast.finishing import Finished, by_system
from bglp.tasks.forecast.forecaster import Description, Forecaster, Training
from bglp.tasks.forecast.periods import SPLIT_FILE
from bglp.tasks.forecast.plan import Plan
from bglp.tasks.forecast.records import record
from bglp.tasks.forecast.saved import SYSTEMS_FOLDER, save


def write_results(run: Run, context: Context, finished: Sequence[Finished]) -> None:
    plan, info, scoring = context.plan, context.info, context.scoring
    systems = by_system(finished)
    summaries = tuple(_summary(plan, name, parts) for name, parts in systems.items())
    found = {"systems": summaries, "stationarity": _stationarity(plan)}
    info = info.model_copy(update=found | {"warnings": tuple(run.warnings)})
    write_csv(run.output_dir / SPLIT_FILE, context.periods)
    table = predictions.assemble(plan, finished)
    predictions.write(table, run.output_dir / "predictions.parquet")
    write_text(run.output_dir / "run.json", info.model_dump_json(indent=1))

    combined = {below.name for node in plan.systems for below in node.inputs if not below.inputs}
    finals = [s.name for s in summaries if s.role != "baseline" and s.name not in combined]
    models = {name: _save(run, context, name, systems[name]) for name in finals}

    trials = read_csv(run.output_dir / "trials.csv", ["study", "status", "error"])
    metrics = publish(table, trials, info, scoring, run.output_dir)
    record(run, info, metrics, finals, {node.name: node for node in plan.systems}, models)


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


def _save(run: Run, context: Context, name: str, parts: Sequence[Finished]) -> Model:
    plan, info, trainings = context.plan, context.info, []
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
        known=context.known,
    )
    forecaster = Forecaster(description, trainings)
    folder = run.output_dir / SYSTEMS_FOLDER / name
    save(forecaster, folder)
    return Model(folder, serving.__name__, *serving.examples(forecaster))
