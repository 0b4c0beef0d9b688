"""A trained system at only some of its horizons."""

from collections.abc import Collection
from dataclasses import replace

from bglp.errors import InputError
from bglp.stacking.trained import Trained
from bglp.tasks.forecast.inference.forecaster import Forecaster
from bglp.utils.wording import listed


def at_horizons(forecaster: Forecaster, minutes: Collection[int]) -> Forecaster:
    """Return the system with just these of its horizons, or as it is if none are given."""
    if not minutes:
        return forecaster
    about = forecaster.description
    steps = {step for one in forecaster.trainings for step in one.trained.outputs.scored}
    step_of = {step * about.interval_min: step for step in sorted(steps)}
    if lacking := [horizon for horizon in minutes if horizon not in step_of]:
        raise InputError(
            f"{about.name} has no horizon of {lacking[0]} minutes: choose among {listed(step_of)}"
        )
    wanted = {step_of[horizon] for horizon in minutes}
    trainings = [
        replace(one, trained=_at_steps(one.trained, wanted))
        for one in forecaster.trainings
        if wanted.intersection(one.trained.outputs.scored)
    ]
    return replace(forecaster, trainings=trainings)


def _at_steps(trained: Trained, wanted: Collection[int]) -> Trained:
    scored = trained.outputs.scored
    bands = {
        name: [band for step, band in zip(scored, own, strict=False) if step in wanted]
        for name, own in trained.bands.items()
    }
    outputs = replace(trained.outputs, scored=tuple(step for step in scored if step in wanted))
    return replace(trained, outputs=outputs, bands=bands)
