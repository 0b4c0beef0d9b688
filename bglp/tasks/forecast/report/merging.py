"""Several runs made into one table of predictions, on the points that they share."""

from collections import Counter
from collections.abc import Collection, Mapping, Sequence
from dataclasses import dataclass

import pandas as pd

from bglp.errors import InputError
from bglp.evaluate.panels import KEYS
from bglp.stacking.outline import PERSISTENCE
from bglp.tasks.forecast.report.entrants import MOST_MEMBERS, entrants
from bglp.tasks.forecast.report.stored import POINT, StoredRun
from bglp.utils.wording import listed

AVERAGED = "a run of format 1 took the mean of a slot's readings, and later ones take the nearest"


@dataclass(frozen=True)
class Merged:
    predictions: pd.DataFrame
    points: Sequence[int]
    """How many each run scored."""
    disputed: int
    """Points left out because the runs have different readings for them."""


def labels_of(runs: Sequence[StoredRun]) -> list[str]:
    """Return the shortest names that tell the runs apart."""
    experiments = [run.info.experiment for run in runs]
    for labels in (experiments, [run.name for run in runs]):
        if len(set(labels)) == len(runs):
            return labels
    return [f"{name} {number}" for number, name in enumerate(experiments, 1)]


def name_systems(
    runs: Sequence[StoredRun], wanted: Collection[str], outside: Sequence[str] = ()
) -> list[dict[str, str]]:
    """Return for each run, the systems that it enters and what the comparison calls them."""
    known = {*outside, *(system.name for run in runs for system in run.info.systems)}
    if unknown := [name for name in wanted if name not in known]:
        usual = dict.fromkeys([*(name for run in runs for name in entrants(run.info)), *outside])
        raise InputError(f"--systems: no run has {unknown[0]}; there are {listed(usual)}")
    entered = [
        [system.name for system in run.info.systems if system.name in wanted]
        if wanted
        else entrants(run.info, MOST_MEMBERS // len(runs))
        for run in runs
    ]
    uses = Counter(name for names in entered for name in names)
    named = [
        {
            name: f"{name} ({label})" if uses[name] > 1 else name
            for name in names
            if name != PERSISTENCE
        }
        for names, label in zip(entered, labels_of(runs), strict=True)
    ]
    named[0][PERSISTENCE] = PERSISTENCE
    return named


def merge(runs: Sequence[StoredRun], names: Sequence[Mapping[str, str]]) -> Merged:
    _refuse_different_data(runs)
    tables = [run.predictions({*own, PERSISTENCE}) for run, own in zip(runs, names, strict=True)]
    patients = pd.CategoricalDtype(sorted({p.id for run in runs for p in run.info.patients}))
    systems = pd.CategoricalDtype([name for own in names for name in own.values()])
    tables = [
        table.assign(patient=table["patient"].cat.set_categories(patients.categories))
        for table in tables
    ]
    points = [table[[*POINT, "y_true"]].drop_duplicates(POINT) for table in tables]
    everywhere = pd.concat(points).groupby(POINT)["y_true"].agg(["size", "min", "max"])
    everywhere = everywhere[everywhere["size"] == len(runs)]
    agreed = everywhere["min"] == everywhere["max"]
    _refuse_other_readings(runs, agreed)
    shared = everywhere.index[agreed].to_frame(index=False)
    if shared.empty:
        raise InputError(f"the runs share no test points: {_why_nothing_is_shared(points)}")

    # Meals belong to the point, so the first run that knows of them speaks for all.
    if meals := [table[[*POINT, "after_meal"]] for table in tables if "after_meal" in table]:
        shared = shared.merge(meals[0].drop_duplicates(POINT))

    parts = []
    for table, own in zip(tables, names, strict=True):
        rows = table[table["system"].isin(own)].drop(columns="after_meal", errors="ignore")
        rows = rows.merge(shared, on=POINT)
        system = rows["system"].cat.set_categories(list(own)).cat.rename_categories(own)
        parts.append(rows.assign(system=system.cat.set_categories(systems.categories)))
    predictions = pd.concat(parts).sort_values([*KEYS, "origin"], ignore_index=True)
    return Merged(predictions, list(map(len, points)), len(everywhere) - len(shared))


def _refuse_different_data(runs: Sequence[StoredRun]) -> None:
    """Fingerprints of format 1 compare only with each other: it had another way onto the grid."""
    first_seen: dict[tuple[str, bool], tuple[str, StoredRun]] = {}
    for run in runs:
        for person in run.info.patients:
            identity = person.id, run.info.format_version == 1
            fingerprint, other = first_seen.setdefault(identity, (person.fingerprint, run))
            if fingerprint != person.fingerprint:
                raise InputError(
                    f"the runs are on different data: patient {person.id} has other readings in "
                    f"{run.folder} than in {other.folder}"
                )


def spans_formats(runs: Sequence[StoredRun]) -> bool:
    """Say whether only some of the runs are of format 1, which averaged the readings in a slot."""
    return len({run.info.format_version == 1 for run in runs}) > 1


def _refuse_other_readings(runs: Sequence[StoredRun], agreed: pd.Series) -> None:
    """Where most readings differ, the few that agree are the flat and easy ones."""
    shares = agreed.groupby("patient", observed=True).mean()
    if spans_formats(runs) and (shares < 0.5).any():
        raise InputError(
            f"most readings of patient {shares.idxmin()} differ between the runs: either they are "
            f"on different data, or the cause is that {AVERAGED}; if so, make that run again"
        )


def _why_nothing_is_shared(points: Sequence[pd.DataFrame]) -> str:
    def disjoint(column: str) -> bool:
        return not set.intersection(*(set(own[column].unique()) for own in points))

    if disjoint("patient"):
        return "they are on different data, with no patient in all of them"
    if disjoint("horizon_min"):
        return "no horizon is in all of them"
    return "they were scored at different times or against different readings"
