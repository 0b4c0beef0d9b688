"""Fitting once, and searching inside each training set."""

from collections.abc import Callable, Iterator, Sequence

from bglp.engine.contract import Arrays, Params, RunHandle, Step, StudySpec, TrialObjective, Worker
from bglp.engine.space import Search
from bglp.errors import InputError
from bglp.utils.digest import code_version, digest


def stored(
    worker: Worker, package: str, identity: Sequence[object], compute: Callable[[], Arrays]
) -> Arrays:
    """Return the result of `compute`, from the store of fits if it is there.

    `identity` is everything that the result depends on.
    """
    key = digest(code_version(f"tasks/{package}", "learners"), *identity)
    return worker.fits.obtain([key], lambda _: [compute()])[0]


def refuse_metric(search: Search, score: str) -> None:
    if search.metric is not None:
        raise InputError(f"search.metric is for forecasting: this task searches by {score}")


def every_value(search: Search) -> Iterator[Params]:
    """Yield each listed value and each end of a range, alone, to be checked up front."""
    for name, dimension in search.space.items():
        yield from ({name: value} for value in dimension.values)
    yield from search.first


def running_mean(folds: int, score: Callable[[int], float]) -> Iterator[Step]:
    """Yield a trial's steps: its mean score over the validation folds so far."""
    total = 0.0
    for fold in range(folds):
        total += score(fold)
        yield Step(total / (fold + 1), final=fold == folds - 1, done=(fold + 1) / folds)


def winners(
    run: RunHandle, objective: TrialObjective, studies: Sequence[StudySpec]
) -> dict[str, Params]:
    """Search each study, and return its best parameters. Empty without a search."""
    done = [trial for trial in run.search(objective, studies) if trial.status == "complete"]
    done.sort(key=lambda trial: (trial.score, trial.number), reverse=True)
    return {trial.study: trial.params for trial in done}
