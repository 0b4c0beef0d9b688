"""The report across runs."""

from collections.abc import Collection, Mapping, Sequence
from pathlib import Path

import pandas as pd

from bglp.evaluate.options import Scoring
from bglp.report.forecast.merging import Merged, labels_of, merge, name_systems
from bglp.report.forecast.outcome import members_of
from bglp.report.forecast.publishing import assess, write
from bglp.report.forecast.stored import StoredRun
from bglp.report.page import Block, Section, Table
from bglp.results import RunInfo
from bglp.terminal import notice, say
from bglp.wording import counted, listed

Names = Sequence[Mapping[str, str]]


def publish_comparison(
    runs: Sequence[StoredRun], wanted: Collection[str], output_dir: Path
) -> None:
    """Compare the `wanted` systems, or if there are none, those that each run would enter."""
    names = name_systems(runs, wanted)
    scoring, cautions = _scoring(runs)
    merged = merge(runs, names)
    cautions += _cautions(runs, merged)
    shared = (
        f"Compared on {counted(merged.shared_points, 'shared point')} of "
        f"{counted(merged.predictions['patient'].nunique(), 'patient')}; the "
        f"{'runs' if len(runs) > 1 else 'run'} scored {listed(f'{n:,}' for n in merged.points)}."
    )
    say(shared)
    for caution in cautions:
        notice(caution)

    info = _joint_info(runs, names)
    validated = [
        own.get(best, best)
        for run, own in zip(runs, names, strict=True)
        for best in members_of(run.info.systems)[:1]
    ]
    entering = [system.name for system in info.systems]
    outcome = assess(merged.predictions, info, scoring, entering, validated)
    blocks: list[Block] = [shared, *cautions, *_describe(runs, names, merged)]
    title = f"{counted(len(runs), 'run')} compared on {info.dataset}"
    facts = [counted(merged.shared_points, "shared point"), *labels_of(runs)]
    write(outcome, title, facts, [Section("Runs", blocks)], output_dir)


def _scoring(runs: Sequence[StoredRun]) -> tuple[Scoring, list[str]]:
    """One rule must score all the runs: the first run's, with whichever grid is at hand."""
    settings = [run.scoring() for run in runs]
    grid = next((one.seg_table for one in settings if one.seg_table), None)
    first, *others = (one.model_copy(update={"seg_table": grid}) for one in settings)
    if all(other == first for other in others):
        return first, []
    return first, ["The runs set different limits for MCC or lows; all are scored by the first's."]


def _cautions(runs: Sequence[StoredRun], merged: Merged) -> list[str]:
    cautions = []
    if merged.disputed:
        cautions.append(
            f"Left out: {counted(merged.disputed, 'point')} whose reading the runs cleaned "
            "differently."
        )
    for setting in ("split", "budget"):
        if len({getattr(run.info, setting) for run in runs}) > 1:
            cautions.append(f"The runs differ in {setting}, so their systems did not train alike.")
    return cautions


def _joint_info(runs: Sequence[StoredRun], names: Names) -> RunInfo:
    """What holds for all the runs."""
    infos = [run.info for run in runs]

    def agreed(values: set) -> object:
        known = values - {None}
        return known.pop() if len(known) == 1 else None

    systems = tuple(
        system.model_copy(update={"name": own[system.name]})
        for info, own in zip(infos, names, strict=True)
        for system in info.systems
        if system.name in own
    )
    joint = {
        "systems": systems,
        "dataset": listed(dict.fromkeys(info.dataset for info in infos)),
        "simulated": any(info.simulated for info in infos),
        "diabetes_type": agreed({info.diabetes_type for info in infos}),
        "coverage": agreed({info.coverage for info in infos}),
    }
    return infos[0].model_copy(update=joint)


def _describe(runs: Sequence[StoredRun], names: Names, merged: Merged) -> list[Block]:
    labels = labels_of(runs)
    overview = pd.DataFrame(
        {
            "Run": labels,
            "Experiment": [run.info.experiment for run in runs],
            "Test data": [run.info.split for run in runs],
            "Budget": [run.info.budget for run in runs],
            "Points": merged.points,
            "Systems entered": [", ".join(own.values()) for own in names],
        }
    )
    caption = "Where a run has many members, it enters the one that is best on validation data."
    blocks: list[Block] = [Table("runs", caption, overview, {"Points": ",d"})]
    thinned = [
        (label, *row) for label, run in zip(labels, runs, strict=True) for row in run.info.thinned
    ]
    if thinned:
        frame = pd.DataFrame(thinned, columns=["Run", "Setting", "Used", "Paper"])
        blocks.append(Table("budget", "Settings that the budgets held below the papers'.", frame))
    return blocks
