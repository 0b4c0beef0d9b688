"""What a finished run leaves: its files, its saved systems and its records."""

from collections.abc import Iterable, Mapping, Sequence
from functools import partial
from typing import Any, TypeVar

import numpy as np

from bglp.engine.contract import PyfuncModel, RunHandle
from bglp.engine.sources import OWN_CODE, write_sources
from bglp.evaluate.scored import Scored
from bglp.files import read_csv, write_csv, write_text
from bglp.prepare.covariates import kinds_of
from bglp.prepare.stationarity import stationarity
from bglp.stacking.histories import foundation_models
from bglp.stacking.low_risk import LowRisk
from bglp.tasks.forecast import serving
from bglp.tasks.forecast.inference.forecaster import Description, Forecaster, Training
from bglp.tasks.forecast.inference.saved import SYSTEMS_FOLDER, save
from bglp.tasks.forecast.nights_file import NIGHTS_FILE, write_nights
from bglp.tasks.forecast.report import publish
from bglp.tasks.forecast.run_info import LowWarning, NightInfo, Reliance, Response
from bglp.tasks.forecast.training.context import DriverContext
from bglp.tasks.forecast.training.finishing import Finished, by_system
from bglp.tasks.forecast.training.night_warning import Nights
from bglp.tasks.forecast.training.periods import SERIES_FILE, SPLIT_FILE
from bglp.tasks.forecast.training.plan import Plan
from bglp.tasks.forecast.training.records import record
from bglp.tasks.forecast.training.summaries import summarise

Finding = TypeVar("Finding", Reliance, Response)


def write_results(
    run: RunHandle,
    context: DriverContext,
    finished: Sequence[Finished],
    lows: Mapping[str, LowRisk],
    nights: Nights | None,
    scored: Scored,
) -> None:
    plan = context.plan
    systems = by_system(finished)
    found = {
        "systems": tuple(summarise(plan, name, parts) for name, parts in systems.items()),
        "stationarity": _stationarity(plan),
        "warnings": tuple(run.warnings),
        "reliance": _over_people(row for part in finished for row in part.reliance),
        "responses": _over_people(row for part in finished for row in part.responses),
        "low_warning": _low_warning(plan, lows),
        "night": _write_nights(run, nights),
    }
    info = context.info.model_copy(update=found)
    write_csv(run.output_dir / SPLIT_FILE, context.periods)
    context.write_series(run.output_dir / SERIES_FILE)
    write_sources(context.sources, run.output_dir / OWN_CODE)
    write_text(run.output_dir / "run.json", info.model_dump_json(indent=1))

    combined = {below.name for node in plan.systems for below in node.inputs if not below.inputs}
    finals = [s.name for s in info.systems if s.role != "baseline" and s.name not in combined]
    models = {name: _save(run, context, name, systems[name], lows, nights) for name in finals}

    trials = read_csv(run.output_dir / "trials.csv", ["study", "status", "error", "system"])
    nodes = {name: root for name in systems if (root := systems[name][0].trained.systems[name])}
    curves = {name: systems[name][0].curves[name] for name in nodes}
    on_scored = partial(record, run, info, finals=finals, nodes=nodes, models=models, curves=curves)
    publish(scored, trials, info, plan.scoring, run.output_dir, on_scored)


def _over_people(rows: Iterable[Finding]) -> tuple[Finding, ...]:
    """Return the mean of the rows of each system, horizon and input."""
    groups: dict[tuple[str, int, str], list[Finding]] = {}
    for row in rows:
        groups.setdefault((row.system, row.horizon_min, row.input), []).append(row)
    means = []
    for same in groups.values():
        figures = [name for name, value in same[0] if isinstance(value, float)]
        update = {name: float(np.mean([getattr(row, name) for row in same])) for name in figures}
        means.append(same[0].model_copy(update=update))
    return tuple(means)


def _low_warning(plan: Plan, lows: Mapping[str, LowRisk]) -> tuple[LowWarning, ...]:
    return tuple(
        LowWarning(
            fold=fold,
            horizon_min=step * plan.timeline.interval,
            threshold=threshold,
            false_alarms_per_day=plan.lows.false_alarms_per_day,
        )
        for fold, risk in lows.items()
        for step, threshold in risk.thresholds.items()
    )


def _write_nights(run: RunHandle, nights: Nights | None) -> NightInfo | None:
    if nights is None:
        (run.output_dir / NIGHTS_FILE).unlink(missing_ok=True)
        return None
    folds = [fitted.info for fitted in nights.fitted.values()]
    return write_nights(run.output_dir, nights.night, nights.tables, folds)


def _stationarity(plan: Plan) -> tuple[dict[str, Any], ...]:
    if not (plan.preprocess.differencing and plan.preprocess.test_stationarity):
        return ()
    spans = {person: span for fold in plan.kept_folds for person, span in fold.train.items()}
    return tuple(
        row
        for person, span in sorted(spans.items())
        for row in stationarity(plan.timeline, plan.timeline.patients[person], span)
    )


def _save(
    run: RunHandle,
    context: DriverContext,
    name: str,
    parts: Sequence[Finished],
    lows: Mapping[str, LowRisk],
    nights: Nights | None,
) -> PyfuncModel:
    plan, info, trainings = context.plan, context.info, []
    for part in parts:
        if not plan.is_kept(case := plan.cases[part.case]):
            continue
        tested = tuple(plan.timeline.patients[person] for person in case.fold.test)
        risks = lows.get(case.fold.name), nights.fitted[case.fold.name].risk if nights else None
        trainings.append(Training(case.seed, tested, part.trained.only(name), *risks))
    description = Description(
        name=name,
        experiment=info.experiment,
        dataset=info.dataset,
        interval_min=info.interval_min,
        events=tuple(plan.timeline.events),
        preprocess=plan.preprocess,
        per_person=info.per_person,
        known=context.known,
        announced=plan.announced(node for one in trainings for node in one.trained.nodes),
        covariates=kinds_of(plan.timeline.covariates),
    )
    forecaster = Forecaster(description, trainings, plan.start)
    folder = run.output_dir / SYSTEMS_FOLDER / name
    save(forecaster, folder)
    packages = ("chronos",) if foundation_models(forecaster.nodes) else ()
    examples = serving.examples(forecaster)
    return PyfuncModel(folder, serving.__name__, *examples, serving.PARAMS, packages)
