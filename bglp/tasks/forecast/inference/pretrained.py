"""The pretrained forecaster, and the choice of the system that a run starts from."""

from collections.abc import Sequence
from dataclasses import replace
from pathlib import Path

from bglp.data.cohort import Cohort
from bglp.data.recognition import Recogniser
from bglp.engine.lookup import run_folder
from bglp.errors import InputError
from bglp.prepare.preprocess import Preprocess
from bglp.stacking.signs import holds_signs
from bglp.tasks.forecast.inference import saved
from bglp.tasks.forecast.inference.forecaster import Forecaster
from bglp.tasks.forecast.options import StartFrom
from bglp.utils.wording import named

PRETRAINED = "pretrained"
USUAL_HORIZONS = (30, 60)
"""The horizons, in minutes, that the pretrained forecaster gives unless it is asked for others."""


class UnsuitableError(Exception):
    """The starting system does not suit this run, which goes on without it.

    The message says why.
    """


def folder(interval_min: int) -> Path:
    """Return the folder of the pretrained forecaster for a grid of 5 or 15 minutes."""
    return Path(__file__).with_name("pretrained_systems") / f"{interval_min}min"


def starting_system(
    settings: StartFrom,
    users: Sequence[Preprocess],
    cohort: Cohort,
    interval: int,
    steps: Sequence[int],
) -> Forecaster | None:
    """Load the system that the settings name, by default the pretrained one, if it is wanted.

    `users` has the preparation of each member that draws on it. It must have seen nobody of the
    cohort.
    """
    reference, trusted = settings.path or PRETRAINED, settings.trust
    if reference == PRETRAINED and not users:
        return None
    if not users:
        raise InputError(
            f"start_from.path={reference} needs a member with from_start, as +experiment=best has"
        )
    where = folder(interval) if reference == PRETRAINED else saved.find(run_folder(reference), None)
    start = saved.load(where, trusted=trusted)
    about, setting = start.description, f"start_from.path={reference}"
    if about.per_person:
        raise InputError(f"{setting} has one model per person, and none for a stranger")
    if about.interval_min != interval:
        raise InputError(f"{setting} needs interval={about.interval_min}")
    if not about.known:
        raise InputError(f"{setting} does not record whom it learned from: run it again")
    if lacking := sorted(set(steps) - set(start.steps)):
        cause = f"does not forecast {lacking[0] * interval} minutes ahead"
        if reference == PRETRAINED:
            raise UnsuitableError(f"the pretrained forecaster {cause}")
        raise InputError(f"{setting} {cause}: give both runs the same horizons and outputs")
    nodes = [node for training in start.trainings for node in training.trained.nodes]
    if any(user.hold_signs for user in users) and not holds_signs(nodes, about.preprocess):
        raise InputError(f"{setting} was trained without preprocess.hold_signs, and would undo it")
    recogniser = Recogniser(start.known)
    if known := [person.id for person in cohort.people if recogniser.matches(person)]:
        who = "the pretrained forecaster" if reference == PRETRAINED else reference
        raise UnsuitableError(f"{who} has learned from the readings of {named(known)}")
    # Only its forecasts are used, and every saved system will hold a copy.
    bare = [replace(each, low_risk=None, night_risk=None) for each in start.trainings]
    return replace(start, trainings=bare)
