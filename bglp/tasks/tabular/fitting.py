"""Fitting once, and searching inside each training set."""

from collections.abc import Callable, Iterator, Sequence

from bglp.digest import code_version, digest
from bglp.engine.contract import Arrays, Objective, Params, Run, Step, Worker
from bglp.engine.space import Search
from bglp.errors import InputError


def stored(
    worker: Worker, package: str, identity: Sequence[object], compute: Callable[[], Arrays]
) -> Arrays:
    """What `compute` returns, unless the store has it. `identity` is all that it depends on."""
    key = digest(code_version(f"tasks/{package}", "learners"), *identity)
    return worker.fits.obtain([key], lambda _: [compute()])[0]


def every_value(search: Search) -> Iterator[Params]:
    """Each listed value and each end of a range, alone, so that it can be checked up front."""
    for name, dimension in search.space.items():
        yield from ({name: value} for value in dimension.values)
    yield from search.first


def running_mean(folds: int, score: Callable[[int], float]) -> Iterator[Step]:
    """A trial's steps: its mean score over the validation folds so far."""
    total = 0.0
    for fold in range(folds):
        total += score(fold)
        yield Step(total / (fold + 1), final=fold == folds - 1)


def winners(run: Run, objective: Objective, studies: Sequence[str]) -> dict[str, Params]:
    """Search each study, and return its best parameters. Empty without a search."""
    trials = run.search(objective, studies)
    done = [(t.score, t.number, t) for t in trials if t.status == "complete"]
    best: dict[str, Params] = {}
    for *_, trial in sorted(done, key=lambda entry: entry[:2]):
        best.setdefault(trial.study, trial.params)
    if trials and (empty := [study for study in studies if study not in best]):
        raise InputError(
            f"no trial finished for {empty[0]}, so there is no tuned system: see trials.csv, "
            "and raise search.trials or search.minutes, or set search=none"
        )
    return best
