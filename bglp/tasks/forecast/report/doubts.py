"""Reasons to distrust the answer that the results themselves give."""

from collections.abc import Iterator
from typing import NamedTuple

from bglp.stacking.outline import PERSONAL_MEAN, PERSONAL_MEAN_FROM_MIN
from bglp.tasks.forecast.report.metric import Metric
from bglp.tasks.forecast.report.outcome import Outcome
from bglp.tasks.forecast.report.terms import few_of, is_trained
from bglp.utils.wording import listed

_FAR_AHEAD = 0.15


class _Skill(NamedTuple):
    """Two levels of skill, as percentages of the better baseline's RMSE that a system removes."""

    usual: int
    """The skill of the best systems on real cohorts."""
    too_good: float


def _limits(horizon: int) -> _Skill:
    # A Libre smooths its readings, which makes the next one easy to forecast.
    return _Skill(40, 50) if horizon < 30 else _Skill(30, 100 / 3)


def doubts_of(outcome: Outcome) -> list[str]:
    checks = (
        _too_good_from_a_run,
        _too_good_from_outside,
        _persistence_alone,
        _unknown_training,
        _smoothed_models,
        _undefined_metric,
    )
    return [*outcome.info.cautions, *(doubt for check in checks for doubt in check(outcome))]


def _too_good_from_a_run(outcome: Outcome) -> Iterator[str]:
    """Yield a warning if a run's system is too good to be true.

    Simulated people are exempt, being easier, and so are announced inputs, which are marked anyway.
    """
    if outcome.info.simulated:
        return
    own = [x for x in outcome.ranked if is_trained(s := outcome.systems[x]) and not s.announced]
    if suspects := {name: found for name in own if (found := _too_good_at(outcome, name))}:
        first, horizons = next(iter(suspects.items()))
        yield (
            f"{few_of(suspects)} may be too good to be true: "
            f"{_how_good(outcome, first, horizons[0])} Check that the readings were not smoothed "
            "or interpolated before bglp read them, and that no input holds anything from after "
            "its own time."
        )


def _too_good_from_outside(outcome: Outcome) -> Iterator[str]:
    """Yield a warning for each outside system that is too good to be true.

    It is suspect only where it is also far ahead of all the runs' systems.
    """
    outside = [name for name in outcome.ranked if outcome.systems[name].role == "outside"]
    rmse = outcome.means["rmse"].unstack("system")
    ours = rmse.drop(columns=outside).min(axis=1)
    for system in outside:
        lead = 1 - rmse[system] / ours
        if horizons := [h for h in _too_good_at(outcome, system) if lead[h] > _FAR_AHEAD]:
            yield (
                f"{system} may be too good to be true: {_how_good(outcome, system, horizons[0])} "
                "Check that no input, filter or scaler saw readings after the origin, and that it "
                "was not trained on the test period."
            )


def _too_good_at(outcome: Outcome, system: str) -> list[int]:
    return [h for h in outcome.horizons if outcome.skill(h)[system] > _limits(h).too_good]


def _how_good(outcome: Outcome, system: str, horizon: int) -> str:
    return (
        f"at {horizon} minutes the RMSE of {system} is {outcome.skill(horizon)[system]:.0f}% below "
        f"{outcome.baseline(horizon)}'s, where the best systems reach about "
        f"{_limits(horizon).usual}%."
    )


def _persistence_alone(outcome: Outcome) -> Iterator[str]:
    long = [horizon for horizon in outcome.horizons if horizon >= PERSONAL_MEAN_FROM_MIN]
    if long and PERSONAL_MEAN not in outcome.baselines:
        why = "a system of yours has its name"
        if not any(name.startswith(PERSONAL_MEAN) for name in outcome.systems):
            why = "earlier releases did not score it"
        yield (
            f"Skill at {listed(long)} minutes is against persistence alone, which flatters it. "
            f"The baseline {PERSONAL_MEAN} is missing, since {why}."
        )


def _unknown_training(outcome: Outcome) -> Iterator[str]:
    using = [one for one in outcome.info.systems if one.foundation_models]
    if models := dict.fromkeys(model for one in using for model in one.foundation_models):
        yield (
            f"We cannot know what {listed(models)} {'were' if len(models) > 1 else 'was'} trained "
            "on. If these people's readings are public they may be part of it, which would flatter "
            f"{few_of([one.name for one in using])}."
        )


def _smoothed_models(outcome: Outcome) -> Iterator[str]:
    if models := [s.name for s in outcome.info.systems if s.is_model and s.smoothed]:
        yield (
            f"{few_of(models)} learned from a smoothed series, but every score is against the "
            "sensor. `preprocess: {smooth: false}` in a model's entry gives it the readings as "
            "they are."
        )


def _undefined_metric(outcome: Outcome) -> Iterator[str]:
    if (wanted := Metric.of(outcome.info.metric)) != outcome.metric:
        why = "has no value on the test data at some horizon"
        if wanted.name not in outcome.scores:
            why = "cannot be computed here"
        yield f"{wanted.name}, the run's metric, {why}, so the report goes by RMSE."
