"""Who of another cohort may be scored, from when, and with whose models."""

from collections.abc import Iterator, Mapping, Sequence
from dataclasses import dataclass

import pandas as pd

from bglp.data.cohort import Person
from bglp.data.recognition import Recogniser
from bglp.tasks.forecast.inference.forecaster import Forecaster
from bglp.utils.wording import counted, named


@dataclass(frozen=True)
class Eligibility:
    """Whether one person may be scored, from when, and with whose models."""

    owner: str | None = None
    """The person's id in the run, or None for a new person."""
    after: pd.Timestamp = pd.Timestamp.min
    """Only origins later than this are scored."""
    refusal: str | None = None
    """Why none of the person's origins are scored, if that is so."""
    is_unchecked: bool = False
    """Whether they are taken as new only because they could not have been recognised."""


def eligibility(
    forecaster: Forecaster, people: Sequence[Person], unseen: Mapping[str, pd.Interval]
) -> dict[str, Eligibility]:
    """Return each person's eligibility by id. It is the same for all the systems of one run.

    `unseen` has, by id, the periods that the system learned from without keeping marks of them.
    """
    recogniser = Recogniser(forecaster.known)
    return {
        person.id: _eligibility(forecaster, person, recogniser, unseen.get(person.id))
        for person in people
    }


def _eligibility(
    forecaster: Forecaster, person: Person, recogniser: Recogniser, unseen: pd.Interval | None
) -> Eligibility:
    matches = recogniser.matches(person)
    if any(match.known.learned_until is None for match in matches):
        return Eligibility(refusal="a pretrained model learned from their readings")
    if not matches:
        # A day of the test period would have been recognised.
        last = person.readings["time"].max()
        if unseen is not None and unseen.left < last < unseen.right + pd.Timedelta(days=1):
            return Eligibility(
                refusal="they have the id and the dates of a training period, "
                "whose readings a run of format 1 did not keep"
            )
        return Eligibility(is_unchecked=not recogniser.can_recognise(person))
    owner = next((m.known.id for m in matches if m.known.id in forecaster.people), None)
    learned = {patient for one in forecaster.trainings_for(owner) for patient in one.trained.people}
    ends = [m.shift + m.known.learned_until for m in matches if m.known.id in learned]
    return Eligibility(owner, max(ends, default=pd.Timestamp.min))


def cautions(scored: Mapping[str, Eligibility]) -> Iterator[str]:
    """Yield why the scores may include training data."""
    if unchecked := [patient for patient, own in scored.items() if own.is_unchecked]:
        yield (
            f"The readings of {named(unchecked)} are too far apart to tell whether these systems "
            "learned from them. If they did, the scores flatter them: validate on the full records."
        )


def describe(forecaster: Forecaster, scored: Mapping[str, Eligibility]) -> Iterator[str]:
    """Yield notes on how the people who are scored were treated."""
    known = {patient: own for patient, own in scored.items() if own.owner is not None}
    if known:
        names = [p if p == own.owner else f"{p} as {own.owner}" for p, own in known.items()]
        treatment = "with the models that never trained on them"
        if any(own.after > pd.Timestamp.min for own in known.values()):
            treatment = "only after the periods that were trained and validated on"
        yield (
            f"the run knows {counted(len(known), 'patient')} by their readings ({named(names)}): "
            f"scored {treatment}"
        )
    if namesakes := (scored.keys() - known.keys()) & set(forecaster.people):
        yield f"{counted(len(namesakes), 'patient')} with an id of the run but other readings: new"
    if len(known) < len(scored) and forecaster.is_personal:
        yield "new people get the mean of the models of all the run's folds or people"
