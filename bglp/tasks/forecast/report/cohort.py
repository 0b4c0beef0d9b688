"""The report's section on what was read, dropped and filled."""

from collections import Counter

import pandas as pd

from bglp.report.blocks import p_value
from bglp.report.page import Block, Notes, Section, Table
from bglp.tasks.forecast.report.participants import participants_table
from bglp.tasks.forecast.run_info import RunInfo
from bglp.utils.wording import counted, listed


def cohort_section(info: RunInfo) -> Section:
    notes = [Notes("Note", info.notes)] if info.notes else []
    blocks: list[Block] = [participants_table(info), _overview(info), *notes, _patients(info)]
    if info.stationarity:
        caption = (
            "Stationarity before and after differencing. A small ADF p speaks for a stationary "
            "series, and a small KPSS p against. KPSS p-values are known only from 0.01 to 0.1."
        )
        headers = {"patient": "Patient", "series": "Series", "adf_p": "ADF p", "kpss_p": "KPSS p"}
        tests = pd.DataFrame(list(info.stationarity)).rename(columns=headers)
        formats = dict.fromkeys(["ADF p", "KPSS p"], p_value)
        blocks.append(Table("stationarity", caption, tests, formats, folded=True))
    return Section("Data", blocks, "the participants, what was filled and dropped, and the notes")


def _overview(info: RunInfo) -> str:
    people = info.patients
    dropped = sum((Counter(person.dropped) for person in people), Counter())
    skipped = Counter(person.skipped for person in people if person.skipped)
    sentences = [
        f"{counted(len(people), 'simulated patient' if info.simulated else 'patient')} gave "
        f"{counted(sum(person.readings for person in people), 'reading')} on a grid of "
        f"{info.interval_min} minutes. Slots without a reading "
        f"({sum(person.filled for person in people):,}) were filled as inputs and never scored.",
        f"Rows dropped: {_by_reason(dropped)}." if dropped else "No rows were dropped.",
    ]
    if censored := sum(person.censored_scored for person in people):
        sentences.append(
            f"Of the readings scored, {censored:,} were given only as Low or High, and count as "
            "the limit of the sensor's range."
        )
    else:
        sentences.append("No scored reading was given only as Low or High.")
    if skipped:
        sentences.append(f"Patients left out: {_by_reason(skipped, most=3)}.")
    return " ".join(sentences)


def _by_reason(counts: Counter, most: int | None = None) -> str:
    named = counts.most_common(most)
    rest = counts.total() - sum(count for _, count in named)
    parts = [f"{count:,} ({reason})" for reason, count in named]
    return listed([*parts, f"{rest:,} more"] if rest else parts)


def _patients(info: RunInfo) -> Table:
    frame = pd.DataFrame(
        {
            "Patient": person.id,
            "Readings": person.readings,
            "Days": person.days,
            "Slots filled": person.filled,
            "Low or High, scored": person.censored_scored,
            "Rows dropped": sum(person.dropped.values()),
            "Reasons": _by_reason(+Counter(person.dropped))
            if any(person.dropped.values())
            else None,
            "Fold": person.fold,
            "Left out because": person.skipped,
        }
        for person in info.patients
    ).dropna(axis=1, how="all")
    formats = dict.fromkeys(frame.select_dtypes(int), ",d") | {"Days": ".1f"}
    return Table("data", "The data of each patient.", frame, formats, folded=True)
