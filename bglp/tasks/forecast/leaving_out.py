"""`leave_out`: signals that no system of a run sees, as an input or through a feature."""

from collections.abc import Sequence

from bglp.data.cohort import EVENT_KINDS, Cohort
from bglp.data.formats.signals import signal_name
from bglp.data.grid import Timeline
from bglp.errors import InputError
from bglp.utils.wording import listed

INSULIN = {"insulin": ("bolus", "basal")}


def left_out(
    timeline: Timeline, cohort: Cohort, names: Sequence[str]
) -> tuple[Timeline, list[str]]:
    """Return the timeline as if these signals had never been logged, and notes."""
    further = dict.fromkeys(name for person in cohort.people for name in person.signals)
    gone: list[str] = []
    notes = []
    for name in names:
        own = INSULIN.get(name, (name if name in EVENT_KINDS else signal_name(name),))
        if own[0] not in (*EVENT_KINDS, *further):
            choices = ", ".join([*INSULIN, *EVENT_KINDS, *further])
            raise InputError(f"leave_out: the data has no {name}; choose among {choices}")
        if not (logged := [signal for signal in own if signal in timeline.logged]):
            notes.append(f"leave_out={name} changes nothing, since no system would have seen it")
        gone += logged
    if not gone:
        return timeline, notes
    events, levels = (
        [x for x in kept if x not in gone] for kept in (timeline.events, timeline.levels)
    )
    notes.append(f"no system sees {listed(dict.fromkeys(gone))} (leave_out)")
    return timeline.with_signals(events, levels), notes
