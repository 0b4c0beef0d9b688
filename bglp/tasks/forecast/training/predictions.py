"""predictions.parquet."""

from collections.abc import Mapping, Sequence
from pathlib import Path

import numpy as np
import pandas as pd
import pyarrow as pa
import pyarrow.parquet as pq

from bglp.data.grid import Rows
from bglp.files import atomic
from bglp.tasks.forecast.run_info import FORMAT_VERSION
from bglp.tasks.forecast.training.finishing import Finished, by_system
from bglp.tasks.forecast.training.low_warning import FoldLows
from bglp.tasks.forecast.training.plan import Plan
from bglp.tasks.forecast.training.validation_score import after_meal

SMOOTHED = "y_smoothed"
BEFORE_REFIT = "y_before_refit"
_ROWS_IN_A_GROUP = 1_000_000


def assemble(plan: Plan, finished: Sequence[Finished], lows: Sequence[FoldLows]) -> pd.DataFrame:
    """Return every system on the same points, by system, seed, horizon, patient and origin."""
    timeline = plan.timeline
    stretches = sorted(
        (case.seed, step, person, number)
        for number, case in enumerate(plan.cases)
        for step in case.outputs.scored
        for person in case.fold.test
    )
    origins = [plan.scored_origins(plan.cases[n].fold.test[p], step) for _, step, p, n in stretches]
    seed, step, person, _ = np.repeat(np.array(stretches, np.int32), list(map(len, origins)), 0).T
    rows = np.concatenate(origins)

    forecast_at = [plan.test_origins(case) for case in plan.cases]
    places = [
        (n, np.searchsorted(forecast_at[n], own), plan.cases[n].outputs.scored.index(ahead))
        for (_, ahead, _, n), own in zip(stretches, origins, strict=True)
    ]
    systems = by_system(finished)
    estimates = ["y_pred", "y_low", "y_high"] if plan.coverage else ["y_pred"]
    values = np.empty((len(estimates), len(systems), len(rows)), np.float32)
    for position, (name, parts) in enumerate(systems.items()):
        # Taken out, so that a large run never holds its forecasts twice.
        forecasts = {part.case: part.forecasts.pop(name) for part in parts}
        picked = [forecasts[number][at, column, : len(estimates)] for number, at, column in places]
        values[:, position] = np.concatenate(picked).T

    def for_each_system(column: np.ndarray) -> np.ndarray:
        return np.tile(column, len(systems))

    patients = pd.Categorical.from_codes(person, pd.Index(timeline.patients))
    columns = {
        "patient": pd.Categorical.from_codes(for_each_system(patients.codes), patients.categories),
        "system": pd.Categorical(list(systems), list(systems)).repeat(len(rows)),
        "seed": for_each_system(seed),
        "horizon_min": for_each_system(step * timeline.interval),
        "origin": for_each_system(timeline.times(rows)),
        "y_true": for_each_system(timeline.glucose[rows + step]),
        **{name: column.ravel() for name, column in zip(estimates, values, strict=True)},
    }
    if any(part.before_refit for part in finished):
        columns[BEFORE_REFIT] = _before_refit(systems, values[0], places)
    if lows:
        chance, alert = _chance_of_a_low(lows, rows, step)
        columns |= {"p_low": for_each_system(chance), "low_alert": for_each_system(alert)}
    if "carbs" in timeline.events:
        columns["after_meal"] = for_each_system(after_meal(timeline, rows))
    if plan.preprocess.smoothers:
        columns[SMOOTHED] = for_each_system(plan.prepared.interpolated[rows + step])
    return pd.DataFrame(columns, copy=False)


def _before_refit(
    systems: Mapping[str, Sequence[Finished]],
    final: np.ndarray,
    places: Sequence[tuple[int, Rows, int]],
) -> np.ndarray:
    """NaN for a system that had no refit. In a fold where it had none, its final forecasts."""
    values = np.full_like(final, np.nan)
    starts = np.cumsum([0, *(len(at) for _, at, _ in places)])
    for position, (name, parts) in enumerate(systems.items()):
        first = {part.case: part.before_refit[name] for part in parts if name in part.before_refit}
        if first:
            values[position] = final[position]
        for start, (number, at, column) in zip(starts, places, strict=False):
            if number in first:
                values[position, start : start + len(at)] = first[number][at, column]
    return values.ravel()


def _chance_of_a_low(
    lows: Sequence[FoldLows], origins: Rows, steps: np.ndarray
) -> tuple[np.ndarray, np.ndarray]:
    chance, alert = np.empty(len(origins), np.float32), np.empty(len(origins), bool)
    for fold in lows:
        in_fold = np.isin(origins, fold.origins, kind="table")
        for step, chances in fold.chances.items():
            own = in_fold & (steps == step)
            chance[own] = chances[np.searchsorted(fold.origins, origins[own])]
            alert[own] = chance[own] >= fold.risk.thresholds[step]
    return chance, alert


def write(predictions: pd.DataFrame, path: Path) -> None:
    stored = predictions.drop(columns=SMOOTHED, errors="ignore")
    table = pa.Table.from_pandas(stored, preserve_index=False)
    options = {
        "use_dictionary": ["patient", "system", "seed", "horizon_min"],
        "column_encoding": {"origin": "DELTA_BINARY_PACKED"},
        # Without Arrow's schema, patient and system are read back as plain text.
        "store_schema": False,
    }
    with atomic(path) as scratch, pq.ParquetWriter(scratch, table.schema, **options) as writer:
        writer.add_key_value_metadata({"bglp_format_version": str(FORMAT_VERSION)})
        writer.write_table(table, row_group_size=_ROWS_IN_A_GROUP)
