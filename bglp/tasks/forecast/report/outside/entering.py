"""Forecasts made elsewhere, added to runs' predictions on the points that all of them have."""

from collections import Counter
from collections.abc import Collection, Iterator, Sequence
from dataclasses import dataclass

import pandas as pd

from bglp.errors import InputError
from bglp.evaluate.panels import KEYS
from bglp.evaluate.quantiles import quantile_columns
from bglp.stacking.outline import PERSISTENCE
from bglp.tasks.forecast.report.outside.doubts import hard_points_lacking, shifted_times, wrong_unit
from bglp.tasks.forecast.report.outside.reading import Outside
from bglp.tasks.forecast.report.stored import OF_THE_POINT, POINT
from bglp.utils.wording import counted, listed, named


@dataclass(frozen=True)
class Entered:
    """The predictions of a comparison with the outside systems added, and what to say of them."""

    predictions: pd.DataFrame
    systems: list[str]
    """What the comparison calls the systems from outside."""
    notes: list[str]
    doubts: list[str]


def enter(
    predictions: pd.DataFrame, tables: Sequence[Outside], wanted: Collection[str], interval: int
) -> Entered:
    """Add each table's `wanted` systems, or all of them if it has none of those."""
    if not tables:
        return Entered(predictions, [], [], [])
    persistence = predictions[predictions["system"] == PERSISTENCE].astype({"patient": "str"})
    points = persistence.filter([*POINT, *OF_THE_POINT]).drop_duplicates(POINT)
    renamed = _named(tables, wanted, list(predictions["system"].unique()))
    shared, parts, notes, doubts = points[POINT], [], [], []
    for table, rows in zip(tables, renamed, strict=True):
        own = [*wrong_unit(rows, points), *shifted_times(rows, points, interval)]
        scored = rows.drop(columns="y_true", errors="ignore").merge(points, on=POINT)
        forecasts = scored.groupby(POINT).size()
        complete = forecasts.index[forecasts == rows.groupby(["system", "seed"]).ngroups]
        if complete.empty:
            why = " ".join([f"{_why_none(rows, points, scored)}.", *own])
            raise InputError(f"{table.path} has none of the run's points: {why}")
        kept = complete.to_frame(index=False)
        shared = shared.merge(kept)
        parts.append(scored)
        notes += [_coverage(table, rows, scored, len(kept), len(points)), *table.notes]
        notes += _blank_quantiles(table, scored)
        doubts += [*own, *hard_points_lacking(str(table.path), persistence, kept)]
    if shared.empty:
        raise InputError(f"{listed(table.path for table in tables)} have no point in common")

    joined = pd.concat([part.merge(shared) for part in (predictions, *parts)])
    joined = joined.astype({"patient": "category", "system": "category"})
    systems = [name for rows in renamed for name in rows["system"].unique()]
    return Entered(joined.sort_values([*KEYS, "origin"], ignore_index=True), systems, notes, doubts)


def _named(
    tables: Sequence[Outside], wanted: Collection[str], taken: Sequence[str]
) -> list[pd.DataFrame]:
    """Return each table's rows, adding the file's name to any system's name that is not unique."""
    chosen = [table.chosen(wanted) for table in tables]
    uses = Counter([*taken, *(name for names in chosen for name in names)])
    files = Counter(table.path.name for table in tables)
    renamed = []
    for table, own in zip(tables, chosen, strict=True):
        label = table.path.name if files[table.path.name] == 1 else table.path
        names = {name: f"{name} ({label})" if uses[name] > 1 else name for name in own}
        rows = table.rows[table.rows["system"].isin(own)]
        renamed.append(rows.assign(system=rows["system"].map(names)))
    return renamed


def _coverage(
    table: Outside, rows: pd.DataFrame, scored: pd.DataFrame, kept: int, points: int
) -> str:
    said = f"{table.path} lacks none of the run's {counted(points, 'point')}."
    if lacking := points - kept:
        said = (
            f"{table.path} lacks {lacking:,} of the run's {counted(points, 'point')} "
            f"({lacking / points:.1%}), which are left out for every system."
        )
    if len(scored) > kept * rows.groupby(["system", "seed"]).ngroups:
        said += f" A point needs all its systems and seeds, and {_sparsest(rows, scored)}."
    if unscored := len(rows) - len(scored):
        said += f" It has {counted(unscored, 'forecast')} for points that the run did not score."
    return said


def _blank_quantiles(table: Outside, scored: pd.DataFrame) -> Iterator[str]:
    is_blank = scored[list(quantile_columns(scored))].isna().any(axis="columns")
    in_part = is_blank & ~is_blank.groupby(scored["system"]).transform("all")
    if patients := list(scored["patient"][in_part].unique()):
        yield (
            f"{table.path} lacks a quantile in {counted(int(in_part.sum()), 'scored row')}, so "
            f"pinball losses are compared without {named(patients)} at those horizons."
        )


def _sparsest(rows: pd.DataFrame, scored: pd.DataFrame) -> str:
    every = pd.MultiIndex.from_frame(rows[["system", "seed"]].drop_duplicates())
    sizes = scored.groupby(["system", "seed"]).size().reindex(every, fill_value=0)
    system, seed = every[sizes.argmin()]
    return f"{system} with seed {seed} has only {sizes.min():,}"


def _why_none(rows: pd.DataFrame, points: pd.DataFrame, scored: pd.DataFrame) -> str:
    if not scored.empty:
        return (
            f"a point needs all its systems and seeds, and {_sparsest(rows, scored)}; choose with "
            "--systems"
        )
    theirs, ours = (sorted(frame["horizon_min"].unique()) for frame in (rows, points))
    if set(theirs).isdisjoint(ours):
        return f"its horizon_min is {listed(theirs[:12])}, and the run's {listed(ours)} minutes"
    if not rows["patient"].isin(points["patient"]).any():
        return "the run scored none of its patients"
    theirs, ours = (frame["origin"].agg(["min", "max"]).tolist() for frame in (rows, points))
    return (
        f"its origins run from {theirs[0]} to {theirs[1]}, and the run's from {ours[0]} to "
        f"{ours[1]}"
    )
