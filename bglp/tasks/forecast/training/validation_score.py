"""The run's metric on validation data, which every choice between systems follows."""

import numpy as np

from bglp.data.grid import Rows, Timeline
from bglp.errors import InputError
from bglp.evaluate.criterion import RMSE
from bglp.evaluate.panels import Panel
from bglp.evaluate.quantiles import PINBALL
from bglp.learners.base import Floats
from bglp.stacking.cases import CaseRows
from bglp.stacking.validation import on_validation, validation_quantiles, validation_rmse
from bglp.tasks.forecast.training.plan import Plan

AFTER_MEAL_MIN = 120


def validation_score(
    plan: Plan, rows: CaseRows, stacked: Floats, own_quantiles: Floats | None = None
) -> np.ndarray:
    """Return for each scored step the mean over the people who have a value, or else NaN.

    `own_quantiles` is laid out like `stacked`, with a last axis for the run's levels.
    """
    if plan.criterion.name == RMSE:  # the same, for all people at once
        return validation_rmse(rows, stacked)
    timeline, origins = rows.timeline, rows.validation
    forecasts, truth = (values.astype(float) for values in on_validation(rows, stacked))
    quantiles = _quantiles(plan, rows, stacked, own_quantiles)
    meals = after_meal(timeline, origins) if "carbs" in timeline.events else None
    people, starts = np.unique(timeline.owner(origins), return_index=True)
    spans = list(map(slice, starts, [*starts[1:], len(origins)]))
    means = []
    for column, step in enumerate(rows.case.outputs.scored):
        panels = (
            Panel(
                rows=np.zeros(1, int),
                patient=timeline.patients[person],
                horizon=step * timeline.interval,
                origin=timeline.minute[origins[own]],
                truth=truth[own, column],
                forecast=forecasts[None, own, column],
                quantiles={level: q[None, own, column] for level, q in quantiles.items()},
                after_meal=None if meals is None else meals[own],
            )
            for person, own in zip(people, spans, strict=True)
        )
        means.append(defined_mean([plan.criterion.of(p, plan.scoring, plan.risks) for p in panels]))
    return np.array(means)


def _quantiles(
    plan: Plan, rows: CaseRows, stacked: Floats, own: Floats | None
) -> dict[float, np.ndarray]:
    """Return quantiles by level, as (validation rows, scored steps), if the metric uses them."""
    if plan.criterion.name != PINBALL:
        return {}
    if own is None:
        made = validation_quantiles(plan.prepared, rows, stacked, plan.quantiles)
    else:
        made = on_validation(rows, own)[0]
    return {level: made[..., place].astype(float) for place, level in enumerate(plan.quantiles)}


def defined_mean(values: object) -> float:
    """Return the mean of the values that are not NaN, or NaN if there are none."""
    every = np.asarray(values, float).ravel()
    return float(np.mean(defined)) if len(defined := every[~np.isnan(every)]) else np.nan


def check_metric(plan: Plan) -> None:
    """Refuse a metric that some fold's validation data cannot give, by trying it on persistence."""
    if (name := plan.criterion.name) in (RMSE, PINBALL):
        return
    for fold in plan.split.searched(plan.folds):
        scores = []
        for number in plan.searched_cases(fold.name):
            rows = CaseRows(plan.timeline, plan.cases[number], plan.row_settings)
            if plan.criterion.needs_every_point and rows.is_validation_thinned:
                raise InputError(
                    f"search.metric={name} looks at consecutive readings, and validation_windows="
                    f"{plan.row_settings.validation_windows} thins them: set it to null"
                )
            last = plan.timeline.glucose[rows.stacked, None].repeat(len(rows.case.outputs.steps), 1)
            scores.append(defined_mean(validation_score(plan, rows, last)))
        if np.isnan(defined_mean(scores)):
            where = f" of {fold.name}" if len(plan.folds) > 1 else ""
            raise InputError(
                f"search.metric={name} has no value for anyone in the validation data{where}: "
                "choose another, or raise split.validation_share"
            )


def after_meal(timeline: Timeline, origins: Rows) -> np.ndarray:
    """Return for each origin whether carbs were logged in the two hours up to it."""
    earlier = origins - AFTER_MEAL_MIN // timeline.interval
    first, last = earlier.min(), origins.max()
    meals = first + np.flatnonzero(timeline.events["carbs"][first : last + 1] > 0)
    return np.searchsorted(meals, origins, "right") > np.searchsorted(meals, earlier, "right")
