"""The report across runs."""

from collections.abc import Collection, Mapping, Sequence
from dataclasses import replace
from pathlib import Path

import pandas as pd

from bglp.data.parsing.options import ReadOptions
from bglp.evaluate.options import Scoring
from bglp.evaluate.scored import Scored
from bglp.report.budget import thinned_frame
from bglp.report.page import Block, Notes, Section, Table
from bglp.tasks.forecast.report.entrants import chosen_member
from bglp.tasks.forecast.report.merging import (
    AVERAGED,
    Merged,
    labels_of,
    merge,
    name_systems,
    references_of,
    shared_quantiles,
    spans_formats,
    with_quantiles,
)
from bglp.tasks.forecast.report.outcome import assess
from bglp.tasks.forecast.report.outside.entering import Entered, enter
from bglp.tasks.forecast.report.outside.reading import read_outside
from bglp.tasks.forecast.report.publishing import write_page, write_scores
from bglp.tasks.forecast.report.stored import DESCRIBES_SYSTEMS, StoredRun
from bglp.tasks.forecast.report.sweep import sweep_section
from bglp.tasks.forecast.run_info import MetricInfo, RunInfo, SystemInfo
from bglp.utils.terminal import notice, say
from bglp.utils.wording import counted, listed, named

SystemNames = Sequence[Mapping[str, str]]

UNCHECKED = (
    "bglp did not make the forecasts of {systems}, and cannot tell what they were trained on, nor "
    "what coverage any intervals aim at. They are scored against the run's readings."
)


def publish_comparison(
    runs: Sequence[StoredRun],
    wanted: Collection[str],
    output_dir: Path,
    outside: Sequence[Path] = (),
    options: ReadOptions | None = None,
    reference: str | None = None,
) -> None:
    """Compare the `wanted` systems, or if there are none, those that each run would enter.

    `outside` names tables of forecasts made elsewhere, and `options` says how to read them.
    `reference` names the run or the system that all others are tested against.
    """
    patients = dict.fromkeys(person.id for run in runs for person in run.info.patients)
    interval = max(run.info.interval_min for run in runs)
    tables = [read_outside(path, patients, interval, options or ReadOptions()) for path in outside]
    made_elsewhere = [name for table in tables for name in table.systems]
    names = name_systems(runs, wanted, made_elsewhere, reference)
    scoring, cautions = _scoring(runs)
    offered = [
        (label, run.info.quantiles) for label, run in zip(labels_of(runs), runs, strict=True)
    ]
    offered += [(x, table.quantiles_of(x)) for table in tables for x in table.chosen(wanted)]
    quantiles, on_levels = shared_quantiles(offered)
    tables = [replace(table, rows=with_quantiles(table.rows, quantiles)) for table in tables]
    # An outside table is held whole, and is checked against all the runs' points at once.
    merged = merge(runs, names, None if tables else scoring, quantiles)
    entered = Entered(pd.DataFrame(), [], [], [])
    if isinstance(scored := merged.predictions, pd.DataFrame):
        entered = enter(scored, tables, wanted, interval)
        scored = Scored.of(entered.predictions, scoring, scoring.risks())
    cautions += _cautions(runs, merged) + entered.notes + on_levels
    counts = scored.scores.final["points"].groupby(["patient", "horizon_min"]).first()
    points = counted(int(counts.sum()), "shared point")
    shared = (
        f"Compared on {points} of {counted(len(counts.index.unique('patient')), 'patient')}; "
        f"the {'runs' if len(runs) > 1 else 'run'} scored "
        f"{listed(f'{n:,}' for n in merged.points)}."
    )
    say(shared)
    for caution in cautions:
        notice(caution)

    info = _joint_info(runs, names, entered.systems).model_copy(update={"quantiles": quantiles})
    validated = [
        own.get(best, best)
        for run, own in zip(runs, names, strict=True)
        for best in chosen_member(run.info)
    ]
    trials = {
        own[system]: count
        for run, own in zip(runs, names, strict=True)
        for system, count in run.trials().items()
        if system in own
    }
    entering, sources = [system.name for system in info.systems], len(runs) + len(tables)
    outcome = assess(scored, info, scoring, entering, validated, trials, sources=sources)
    if reference:
        outcome = replace(
            outcome, references=references_of(runs, names, entered.systems, reference)
        )
    write_scores(outcome, output_dir)
    blocks: list[Block] = [shared, *_describe(runs, names, merged)]
    if cautions:
        blocks.insert(1, Notes("Note", cautions))
    compared = counted(len(runs), "run")
    if tables:
        blocks.insert(1, UNCHECKED.format(systems=listed(entered.systems)))
        compared += f" and {counted(len(tables), 'outside table')}"
    facts = [points, *labels_of(runs), *(path.name for path in outside)]
    title = f"{compared} compared on {info.dataset}"
    leading = [sweep_section(outcome, [run.name for run in runs], names), Section("Runs", blocks)]
    write_page(outcome, title, facts, leading, [], output_dir, entered.doubts)


def _scoring(runs: Sequence[StoredRun]) -> tuple[Scoring, list[str]]:
    """Return the one rule that scores all the runs, and notes.

    It is the first run's, with the surveillance grid of any run that has one.
    """
    settings = [run.scoring() for run in runs]
    grid = next((one.seg_table for one in settings if one.seg_table), None)
    every_min = max(one.every_min or 0 for one in settings) or None
    shared = {"seg_table": grid, "every_min": every_min}
    first, *others = (one.model_copy(update=shared) for one in settings)
    if all(other == first for other in others):
        return first, []
    return first, ["The runs set different limits for MCC or lows; all are scored by the first's."]


def _cautions(runs: Sequence[StoredRun], merged: Merged) -> list[str]:
    cautions = []
    if merged.disputed:
        cause = AVERAGED if spans_formats(runs) else "they cleaned it differently"
        cautions.append(
            f"Left out: {counted(merged.disputed, 'point')} whose reading differs between the "
            f"runs, as {cause}."
        )
    if merged.other_training:
        cautions.append(
            "The runs share their test readings, but had other readings to learn from for "
            f"{named(merged.other_training)}."
        )
    for setting in ("split", "budget"):
        if len({getattr(run.info, setting) for run in runs}) > 1:
            cautions.append(f"The runs differ in {setting}, so their systems did not train alike.")
    if len(followed := dict.fromkeys(run.info.metric.name for run in runs)) > 1:
        cautions.append(f"The runs chose by {listed(followed)}, and are compared by RMSE.")
    labels = labels_of(runs)
    earlier = [
        x for x, r in zip(labels, runs, strict=True) if r.info.format_version < DESCRIBES_SYSTEMS
    ]
    if earlier and len(runs) > 1:
        cautions.append(
            f"The release that made {listed(earlier)} did not record what its systems see, so "
            "differences in their inputs are not marked."
        )
    return cautions


def _joint_info(runs: Sequence[StoredRun], names: SystemNames, outside: Sequence[str]) -> RunInfo:
    """Return an account of all the runs as one, with the facts that they share."""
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
    systems += tuple(SystemInfo(name=name, role="outside", validation_rmse={}) for name in outside)
    winners = tuple(
        winner.model_copy(
            update={"system": own[winner.system], "fixed": own.get(winner.fixed or "")}
        )
        for info, own in zip(infos, names, strict=True)
        for winner in info.winners
        if winner.system in own
    )
    joint = {
        "systems": systems,
        "patients": next((info for info in infos if info.groups), infos[0]).patients,
        "groups": next((info.groups for info in infos if info.groups), {}),
        "winners": winners,
        "metric": agreed({info.metric for info in infos}) or MetricInfo(),
        "cautions": tuple(dict.fromkeys(text for info in infos for text in info.cautions)),
        "dataset": listed(dict.fromkeys(info.dataset for info in infos)),
        "simulated": any(info.simulated for info in infos),
        "diabetes_type": agreed({info.diabetes_type for info in infos}),
        "coverage": agreed({info.coverage for info in infos}),
    }
    return infos[0].model_copy(update=joint)


def _censored(info: RunInfo) -> int | None:
    """Count the scored readings that were a Low or a High. None for format 1, which did not."""
    return sum(p.censored_scored for p in info.patients) if info.format_version > 1 else None


def _describe(runs: Sequence[StoredRun], names: SystemNames, merged: Merged) -> list[Block]:
    labels = labels_of(runs)
    overview = pd.DataFrame(
        {
            "Run": labels,
            "Experiment": [run.info.experiment for run in runs],
            "Test data": [run.info.split for run in runs],
            "Budget": [run.info.budget for run in runs],
            "Points": merged.points,
            "Readings Low or High": pd.Series([_censored(run.info) for run in runs], dtype="Int64"),
            "Systems entered": [", ".join(own.values()) for own in names],
        }
    )
    caption = "Where a run has many members, it enters the one that is best on validation data."
    blocks: list[Block] = [Table("runs", caption, overview, {"Points": ",d"})]
    thinned = pd.concat(
        thinned_frame(run.info.thinned, "In full").assign(Runs=label)
        for label, run in zip(labels, runs, strict=True)
    )
    if len(thinned):
        frame = (
            thinned.groupby(["Setting", "Used", "In full"], sort=False).agg(listed).reset_index()
        )
        blocks.append(Table("budget", "What the budgets held back.", frame, folded=True))
    departures = [(run.info.experiment, text) for run in runs for text in run.info.departures]
    if departures:
        frame = pd.DataFrame(departures, columns=["Experiment", "Departure"]).drop_duplicates()
        caption = "Where the experiments depart from their papers at every budget."
        blocks.append(Table("departures", caption, frame, folded=True))
    return blocks
