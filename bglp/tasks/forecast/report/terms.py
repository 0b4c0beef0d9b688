"""The terms on which systems were trained, and where those are unequal."""

import re
from collections.abc import Collection, Iterator, Mapping, Sequence

import pandas as pd

from bglp.report.page import SIMULATED, Stamp
from bglp.stacking.outline import TUNED
from bglp.tasks.forecast.run_info import RunInfo, SystemInfo
from bglp.utils.wording import counted, listed

REFIT = "refitted on training plus validation data"
_MOST_NAMES = 4
_MOST_SETS_OF_INPUTS = 2


def by_system(trials: pd.DataFrame) -> dict[str, pd.DataFrame]:
    """Divide trials.csv among the searched systems. With no column `system`, all are `tuned`'s."""
    if trials.empty or "system" not in trials:
        return {} if trials.empty else {TUNED: trials}
    return {str(system): own for system, own in trials.groupby("system", sort=False)}


def trials_a_fold(trials: pd.DataFrame) -> dict[str, int]:
    """Return for each searched system how many trials it had, whatever became of them."""
    return {
        system: round(len(own) / own["study"].nunique())
        for system, own in by_system(trials).items()
    }


def is_trained(system: SystemInfo) -> bool:
    """Return whether bglp trained a system, and so knows on what terms."""
    return system.role not in ("baseline", "outside")


def is_more_than_its_name(system: SystemInfo) -> bool:
    """Return whether a system is known to be made of more than the one learner of its name."""
    is_alone = re.fullmatch(rf"{re.escape(system.name)} \([^()]*\)", system.made_of)
    return bool(system.made_of) and not is_alone


def inequalities(systems: Sequence[SystemInfo], trials: Mapping[str, int]) -> dict[str, str]:
    """Return a clause for each way in which the systems were not trained alike, by its name."""
    systems = list(filter(is_trained, systems))
    # Earlier releases did not record what a system sees.
    described = [system for system in systems if system.made_of]
    among = "" if len(described) == len(systems) else "of the systems whose inputs are known, "
    clauses = {
        "refit": _only(
            [s for s in systems if s.refitted], systems, f"was {REFIT}", f"were {REFIT}"
        ),
        "inputs": _unequal_inputs(described),
        "announced inputs": "; ".join(_holders(described, "announced", "coming ")),
        "smoothing": _only(
            [s for s in described if s.smoothed], described, "learned from a smoothed series"
        ),
        "trials": _unequal_trials({s.name: trials.get(s.name, 0) for s in systems}),
    }
    return {
        kind: (among if kind in ("inputs", "smoothing") else "") + clause
        for kind, clause in clauses.items()
        if clause
    }


def stamps_of(info: RunInfo) -> list[Stamp]:
    """Return what every table and figure of the run must say."""
    return [SIMULATED, *announced(info)] if info.simulated else announced(info)


def announced(info: RunInfo) -> list[Stamp]:
    """Return the stamp of announced inputs, if any system sees them."""
    seers: dict[tuple[str, ...], list[str]] = {}
    for system in info.systems:
        if system.announced:
            seers.setdefault(system.announced, []).append(system.name)
    if not seers:
        return []
    which = "; ".join(f"coming {listed(inputs)} for {listed(own)}" for inputs, own in seers.items())
    meaning = "these come from after the origin, which flatters a forecast"
    return [Stamp(f"Announced inputs ({which})", meaning, "announced_inputs", which)]


def few_of(names: Collection[str]) -> str:
    """Join names as in 'a, b and c', or 'a, b, c and 5 more'."""
    shown = list(names)
    if len(shown) > _MOST_NAMES:
        shown[_MOST_NAMES - 1 :] = [f"{len(shown) - _MOST_NAMES + 1} more"]
    return listed(shown)


def _only(
    some: Sequence[SystemInfo], every: Sequence[SystemInfo], verb: str, plural: str = ""
) -> str:
    if not 0 < len(some) < len(every):
        return ""
    return f"only {few_of([s.name for s in some])} {plural if plural and some[1:] else verb}"


def _unequal_inputs(systems: Sequence[SystemInfo]) -> str:
    clauses = list(_holders(systems, "inputs"))
    return "; ".join(clauses) if len(clauses) <= _MOST_SETS_OF_INPUTS else "their inputs differ"


def _holders(systems: Sequence[SystemInfo], field: str, kind: str = "") -> Iterator[str]:
    """Yield a clause for each set of inputs that only some of the systems see."""
    inputs_of: dict[tuple[int, ...], list[str]] = {}
    for name in dict.fromkeys(name for system in systems for name in getattr(system, field)):
        places = tuple(n for n, system in enumerate(systems) if name in getattr(system, field))
        inputs_of.setdefault(places, []).append(name)
    for places, names in inputs_of.items():
        seen = kind + few_of(names)
        if clause := _only([systems[n] for n in places], systems, f"sees {seen}", f"see {seen}"):
            yield clause


def _unequal_trials(trials: Mapping[str, int]) -> str:
    if len(set(trials.values())) < 2:
        return ""
    had = [
        f"{few_of([name for name in trials if trials[name] == count])} had "
        + (f"a search of {counted(count, 'trial')}" if count else "no search")
        for count in sorted(set(trials.values()), reverse=True)
    ]
    return f"only {had[0]}" if len(had) == 2 and 0 in trials.values() else ", and ".join(had)
