"""A paragraph of methods for a paper, from the run's own settings and results."""

from collections.abc import Iterator, Mapping
from typing import Any

from bglp.evaluate.statistics import ALPHA, FEWEST_FOR_WILCOXON
from bglp.tasks.forecast.report.baselines import baselines_defined
from bglp.tasks.forecast.report.metric import Metric
from bglp.tasks.forecast.report.outcome import Outcome
from bglp.tasks.forecast.report.terms import REFIT, announced, is_more_than_its_name, is_trained
from bglp.utils.wording import counted, listed

Config = Mapping[str, Any]

_GAPS = {
    "bridge": "bridged by a line once they had closed",
    "hold": "filled with the last reading",
    "extrapolate": "filled by extrapolation",
}
_SCALINGS = {"standard": "standardised", "min_max": "scaled to their range"}
_STACKING = {
    "holdout": "their members' forecasts for the validation data",
    "out_of_fold": "their members' out-of-fold forecasts",
    "in_sample": "their members' forecasts for the training data",
    "all_rows": "their members' forecasts for the data that those were trained on",
}


def methods(outcome: Outcome, config: Config) -> str:
    """Return the paragraph. What `config`, the run's config.yaml, lacks is left unsaid."""
    parts = (_data, _preparation, _systems, _training, _search, _scoring)
    return " ".join(sentence for part in parts for sentence in part(outcome, config))


def _data(outcome: Outcome, config: Config) -> Iterator[str]:
    info = outcome.info
    people = [person for person in info.patients if not person.skipped]
    yield (
        f"We used bglp {info.bglp_version} to forecast glucose {listed(outcome.horizons)} minutes "
        f"ahead for {counted(len(people), 'simulated patient' if info.simulated else 'patient')} "
        f"of {info.dataset}, whose {counted(sum(p.readings for p in people), 'reading')} were "
        f"placed on a {info.interval_min}-minute grid."
    )
    if skipped := len(info.patients) - len(people):
        yield f"We left out {counted(skipped, 'further patient')}."
    if "split" not in config:
        yield f"The design was: {info.split}."
        return
    yield f"The test data were {info.split}."
    if config["stack"]["fit_on"] != "all_rows":
        yield f"Of the rest, {config['split']['validation_share']:.0%} was kept for validation."


def _preparation(outcome: Outcome, config: Config) -> Iterator[str]:
    if not (preprocess := config.get("preprocess")):
        return
    yield f"In the inputs, gaps were {_GAPS[preprocess['gaps']]}."
    if preprocess["interpolate_training"]:
        yield "In the training data they were interpolated."
    steps = ["differenced"] if preprocess["differencing"] else []
    if scaling := _SCALINGS.get(preprocess["scaling"]):
        steps.append(f"{scaling} by the training data")
    if steps:
        yield f"Unless a system chose otherwise, inputs were {listed(steps)}."


def _systems(outcome: Outcome, config: Config) -> Iterator[str]:
    systems = [outcome.systems[name] for name in outcome.entrants]
    trained = list(filter(is_trained, systems))
    if trained:
        names = listed(system.name for system in trained)
        yield f"We compared {baselines_defined(outcome)} with {names}."
    if made := [f"{x.name} was {x.made_of}" for x in trained if is_more_than_its_name(x)]:
        yield f"Of these, {'; '.join(made)}."
    if models := dict.fromkeys(model for one in trained for model in one.foundation_models):
        yield f"Zero-shot forecasts came from {listed(models)}, whose training data we cannot know."
    seeing: dict[tuple[str, ...], list[str]] = {}
    for system in trained:
        if system.inputs:
            seeing.setdefault(system.inputs, []).append(system.name)
    for inputs, seers in seeing.items():
        who = "all" if len(seers) == len(trained) > 1 else listed(seers)
        yield f"Besides glucose, {who} saw {listed(inputs)}."
    if smoothed := [system.name for system in trained if system.smoothed]:
        yield f"The series was smoothed for {listed(smoothed)}."
    for stamp in announced(outcome.info):
        yield f"Some inputs were announced, and came from after the origin: {stamp.value}."


def _training(outcome: Outcome, config: Config) -> Iterator[str]:
    info = outcome.info
    if "stack" not in config:
        return
    each = "for each patient" if info.per_person else "on all training patients together"
    windows = config["training_windows"]
    most = f", on at most {windows:,} evenly spaced windows" if windows else ""
    yield f"Models were trained {each}{most}, with {counted(outcome.seed_count, 'random seed')}."
    if any(node.inputs for node in info.graph) and config["stack"]["fit_on"] in _STACKING:
        yield f"Combiners learned from {_STACKING[config['stack']['fit_on']]}."


def _search(outcome: Outcome, config: Config) -> Iterator[str]:
    if outcome.trials and (search := config.get("search")):
        sampler = (search.get("sampler") or {}).get("_target_", "TPE").rpartition(".")[2]
        spent = listed(f"{count} for {name}" for name, count in outcome.trials.items())
        stopped = ", and unpromising ones could be stopped early" if search["prune"] else ""
        yield (
            f"Settings were searched within each fold by Optuna ({sampler}) and Ray Tune, for the "
            f"best validation {Metric.of(outcome.info.metric).label} as a mean over patients and "
            f"horizons. The trials in a fold numbered {spent}{stopped}."
        )
    if refitted := [system.name for system in outcome.info.systems if system.refitted]:
        yield f"Before the test, {listed(refitted)} {'were' if refitted[1:] else 'was'} {REFIT}."


def _scoring(outcome: Outcome, config: Config) -> Iterator[str]:
    seeds = ", averaged over the seeds" if outcome.seed_count > 1 else ""
    yield (
        "All systems were scored on the same points, against real sensor readings and never "
        f"against filled ones. We report each patient's {outcome.metric.label} at each "
        f"horizon{seeds}, as the mean and SD over patients."
    )
    if every := outcome.scoring.every_min:
        yield f"One origin in every {every} minutes was scored."
    if outcome.patient_count >= FEWEST_FOR_WILCOXON and len(outcome.ranked) > 1:
        yield (
            "Pairs of systems were compared by two-sided Wilcoxon signed-rank tests over patients, "
            f"with Holm's adjustment for all pairs of the {len(outcome.ranked)} systems, at "
            f"{ALPHA}."
        )
