"""Several runs made into one table of predictions, on the points that they share."""

from collections import Counter
from collections.abc import Callable, Collection, Mapping, Sequence
from dataclasses import dataclass
from typing import NamedTuple

import pandas as pd

from bglp.errors import InputError
from bglp.evaluate.options import Scoring
from bglp.evaluate.panels import KEYS
from bglp.evaluate.quantiles import quantile_columns
from bglp.evaluate.scored import Scored, Scores
from bglp.stacking.outline import PERSISTENCE
from bglp.tasks.forecast.report.entrants import MOST_MEMBERS, entrants, validation_loss
from bglp.tasks.forecast.report.metric import Metric
from bglp.tasks.forecast.report.stored import POINT, StoredRun
from bglp.tasks.forecast.run_info import RunInfo
from bglp.utils.wording import listed

AVERAGED = "a run of format 1 took the mean of a slot's readings, and later ones take the nearest"
_ROWS_AT_ONCE = 4_000_000


@dataclass(frozen=True)
class Merged:
    """Several runs' predictions on the points that they share, and what was left out."""

    predictions: pd.DataFrame | Scored
    """The table of predictions if it is small enough to hold, and else its scores."""
    points: Sequence[int]
    """How many points each run scored."""
    disputed: int
    """Points left out because the runs have different readings for them."""
    other_training: Sequence[str]
    """The patients whose readings differ between the runs, but only outside the shared points."""


class _Part(NamedTuple):
    """The runs' merged predictions for some of the patients."""

    predictions: pd.DataFrame
    points: Sequence[pd.DataFrame]
    """The points that each run scored."""
    agreed: pd.Series
    """By patient, the share of the common points at which the runs have the same reading."""
    disputed: int


def labels_of(runs: Sequence[StoredRun]) -> list[str]:
    """Return the shortest names that tell the runs apart."""
    experiments = [run.info.experiment for run in runs]
    numbered = [f"{name} {number}" for number, name in enumerate(experiments, 1)]
    offers = (
        [run.label or name for run, name in zip(runs, names, strict=True)]
        for names in (experiments, [run.name for run in runs], numbered)
    )
    if labels := next((own for own in offers if len(set(own)) == len(runs)), None):
        return labels
    raise InputError("two runs have the same label: give each its own")


def name_systems(
    runs: Sequence[StoredRun],
    wanted: Collection[str],
    outside: Sequence[str] = (),
    reference: str | None = None,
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
    if not wanted and (arm := run_called(runs, reference)):
        entered = [_as_arm(run.info, arm.info) for run in runs]
    for run, names in zip(runs, entered, strict=True):  # a lesser member may be the reference
        names += {system.name for system in run.info.systems} & {reference} - {*names}
    entered = [
        [name for name in names if name not in _baselines(run.info)]
        for run, names in zip(runs, entered, strict=True)
    ]
    baselines = {
        name: n for n, run in reversed([*enumerate(runs)]) for name in _baselines(run.info)
    }
    uses = Counter([*baselines, *(name for names in entered for name in names)])
    named = [
        {name: f"{name} ({label})" if uses[name] > 1 or run.label else name for name in names}
        for run, names, label in zip(runs, entered, labels_of(runs), strict=True)
    ]
    for name, first in baselines.items():  # from the first run that has it
        named[first][name] = name
    return named


def run_called(runs: Sequence[StoredRun], name: str | None) -> StoredRun | None:
    """Return the run with this label. Of a label KEY=VALUE, the value is enough."""
    labels = dict(zip(labels_of(runs), runs, strict=True))
    by_value = [run for label, run in labels.items() if label.partition("=")[2] == name != ""]
    return labels.get(name or "") or (by_value[0] if len(by_value) == 1 else None)


def references_of(
    runs: Sequence[StoredRun],
    names: Sequence[Mapping[str, str]],
    outside: Sequence[str],
    reference: str,
) -> dict[str, str]:
    """Return for each system what it is tested against.

    `reference` is a system, or else a run, whose system of the same name each other one gets.
    """
    systems = [*(name for own in names for name in own.values()), *outside]
    having = [own[reference] for own in names if reference in own]
    baselines = {name for run in runs for name in _baselines(run.info)}
    if arm := run_called(runs, reference):
        own = {k: v for k, v in names[runs.index(arm)].items() if v not in baselines}
        original = {name: system for each in names for system, name in each.items()}
        others = [name for name in systems if name not in (*baselines, *own.values())]
        if not own:
            raise InputError(f"--reference {reference}: that run has none of the --systems")
        usual = own.get(_best_on_validation(arm.info, own)) or next(iter(own.values()))
        pairs = {name: own.get(original.get(name, ""), usual) for name in others}
    elif reference in systems or len(having) == 1:
        chosen = reference if reference in systems else having[0]
        pairs = {name: chosen for name in systems if name not in (chosen, *baselines)}
    else:
        choices = ", ".join(dict.fromkeys([*labels_of(runs), *(having or systems)]))
        raise InputError(f"--reference {reference} is no one run or system: choose among {choices}")
    if not pairs:
        raise InputError(f"--reference {reference}: there is nothing else to test against it")
    return pairs


def _baselines(info: RunInfo) -> list[str]:
    return [system.name for system in info.systems if system.role == "baseline"]


def _as_arm(info: RunInfo, reference: RunInfo) -> list[str]:
    """Return the systems that a run enters when it is compared with a reference run.

    They are its models and `tuned`, or else the reference's best system on validation data.
    """
    own = {system.name for system in info.systems}
    finals = [one.name for one in info.systems if one.is_model or one.role == "tuned"]
    shared = own & {system.name for system in reference.systems} - {*_baselines(reference)}
    return finals or [_best_on_validation(*((reference, shared) if shared else (info, own)))]


def _best_on_validation(info: RunInfo, among: Collection[str]) -> str:
    systems = [one for one in info.systems if one.name in among and one.role != "baseline"]
    return min(systems, key=lambda one: validation_loss(one, Metric.of(info.metric))).name


def shared_quantiles(
    offered: Sequence[tuple[str, Collection[float]]],
) -> tuple[tuple[float, ...], list[str]]:
    """Return the levels that all sets of quantiles share, and a note if that leaves some out.

    Pinball losses over different levels cannot be compared. `offered` has names with their levels.
    """
    having = [(name, own) for name, own in offered if own]
    every = sorted({level for _, own in having for level in own})
    shared = tuple(level for level in every if all(level in own for _, own in having))
    if len(shared) == len(every):
        return shared, []
    alike: dict[str, list[str]] = {}
    for name, own in having:
        alike.setdefault(listed(sorted(own)), []).append(name)
    each = "; ".join(f"{levels} for {listed(names)}" for levels, names in alike.items())
    result = f"Only {listed(shared)} can be" if shared else "No level is shared, so none is"
    return shared, [f"The levels of the quantiles differ: {each}. {result} scored."]


def with_quantiles(rows: pd.DataFrame, quantiles: Collection[float]) -> pd.DataFrame:
    """Return the rows without the columns of any other levels."""
    return rows.drop(
        columns=[x for x, level in quantile_columns(rows).items() if level not in quantiles]
    )


def merge(
    runs: Sequence[StoredRun],
    names: Sequence[Mapping[str, str]],
    scoring: Scoring | None = None,
    quantiles: Collection[float] = (),
) -> Merged:
    """Merge the runs, keeping these levels of their quantiles.

    Given `scoring`, large ones are merged and scored a few people at a time.
    """
    everyone = dict.fromkeys(person.id for run in runs for person in run.info.patients)
    groups = _groups(runs, everyone) if scoring else []
    if scoring is None or len(groups) == 1:
        whole = _merge(runs, names, None, quantiles)
        return _checked(runs, [whole], [list(map(len, whole.points))], lambda: whole.predictions)

    parts, counts, scores, risks = [], [], [], scoring.risks()
    for group in groups:
        part = _merge(runs, names, group, quantiles)
        scores += [Scores.of(part.predictions, scoring, risks)] if len(part.predictions) else []
        counts.append(list(map(len, part.points)))
        outlines = [own.drop_duplicates(["patient", "horizon_min"]) for own in part.points]
        parts.append(part._replace(predictions=part.predictions.head(1).copy(), points=outlines))

    def read(systems: Collection[str], patients: Collection[str]) -> pd.DataFrame:
        tables = (_merge(runs, names, group, ()).predictions for group in _groups(runs, patients))
        return pd.concat(table[table["system"].isin(systems)] for table in tables)

    return _checked(runs, parts, counts, lambda: Scored(Scores.joined(scores), read))


def _checked(
    runs: Sequence[StoredRun],
    parts: Sequence[_Part],
    counts: Sequence[Sequence[int]],
    predictions: Callable[[], pd.DataFrame | Scored],
) -> Merged:
    """Join the merged parts, or refuse runs that cannot be compared.

    `counts` has for each part the number of points of each run.
    """
    agreed = pd.concat(part.agreed for part in parts)
    other_training = _with_other_training_data(runs, agreed)
    _refuse_other_readings(runs, agreed)
    if all(part.predictions.empty for part in parts):
        points = [pd.concat(own) for own in zip(*(part.points for part in parts), strict=True)]
        raise InputError(f"the runs share no test points: {_why_nothing_is_shared(points)}")
    totals = [sum(own) for own in zip(*counts, strict=True)]
    return Merged(predictions(), totals, sum(part.disputed for part in parts), other_training)


def _groups(runs: Sequence[StoredRun], patients: Collection[str]) -> list[list[str]]:
    """Divide patients, in the runs' order, into groups whose rows can be held."""
    readings = {person.id: person.readings for run in runs for person in run.info.patients}
    rows_a_reading = sum(run.row_count() for run in runs) / sum(readings.values())
    groups: dict[int, list[str]] = {}
    rows = 0.0
    for patient in filter(set(patients).__contains__, readings):
        groups.setdefault(int(rows // _ROWS_AT_ONCE), []).append(patient)
        rows += readings[patient] * rows_a_reading
    return list(groups.values())


def _merge(
    runs: Sequence[StoredRun],
    names: Sequence[Mapping[str, str]],
    people: Collection[str] | None,
    quantiles: Collection[float],
) -> _Part:
    tables = [
        run.predictions({*own, PERSISTENCE}, people) for run, own in zip(runs, names, strict=True)
    ]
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
    shared = everywhere.index[agreed].to_frame(index=False)

    # Meals belong to the point, so the first run that knows of them speaks for all.
    if meals := [table[[*POINT, "after_meal"]] for table in tables if "after_meal" in table]:
        shared = shared.merge(meals[0].drop_duplicates(POINT))

    parts = []
    for table, own in zip(tables, names, strict=True):
        rows = table[table["system"].isin(own)].drop(columns="after_meal", errors="ignore")
        rows = with_quantiles(rows, quantiles).merge(shared, on=POINT)
        system = rows["system"].cat.set_categories(list(own)).cat.rename_categories(own)
        parts.append(rows.assign(system=system.cat.set_categories(systems.categories)))
    predictions = pd.concat(parts).sort_values([*KEYS, "origin"], ignore_index=True)
    shares = agreed.groupby("patient", observed=True).mean()
    return _Part(predictions, points, shares, len(everywhere) - len(shared))


def _with_other_training_data(runs: Sequence[StoredRun], agreed: pd.Series) -> list[str]:
    """Return the patients whose readings differ between runs, outside the shared test points.

    Fingerprints of format 1 compare only with each other: it had another way onto the grid.
    """
    is_same = agreed == 1
    first_seen: dict[tuple[str, bool], tuple[str, StoredRun]] = {}
    differing = []
    for run in runs:
        for person in run.info.patients:
            identity = person.id, run.info.format_version == 1
            fingerprint, other = first_seen.setdefault(identity, (person.fingerprint, run))
            if fingerprint == person.fingerprint or (person.id not in is_same and is_same.any()):
                continue
            if not is_same.get(person.id, False):
                raise InputError(
                    f"the runs are on different data: patient {person.id} has other readings in "
                    f"{run.folder} than in {other.folder}"
                )
            differing.append(person.id)
    return list(dict.fromkeys(differing))


def spans_formats(runs: Sequence[StoredRun]) -> bool:
    """Say whether only some of the runs are of format 1, which averaged the readings in a slot."""
    return len({run.info.format_version == 1 for run in runs}) > 1


def _refuse_other_readings(runs: Sequence[StoredRun], agreed: pd.Series) -> None:
    """Refuse runs in which most of a patient's readings differ.

    The few that agree would be the flat and easy ones.
    """
    if spans_formats(runs) and (agreed < 0.5).any():
        raise InputError(
            f"most readings of patient {agreed.idxmin()} differ between the runs: either they are "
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
