"""Draws, pruning and the journal, without a cluster."""

import random

import optuna
import pytest

from bglp.engine.contract import Step
from bglp.engine.search.journal import Journal, write_trials
from bglp.engine.search.sampling import encode, sample
from bglp.engine.search.study import Study
from bglp.engine.search.trial import Draw, run_trial
from bglp.engine.space import Search

SPACE = {
    "x": {"low": 0.0, "high": 10.0},
    "size": {"low": 1, "high": 64, "log": True},
    "lags": {"subset": [30, 60, 90, 120], "most": 2},
    "shape": {"choice": [[1, 2], "flat", None]},
    "extra": {"choice": [-1, 1], "when": {"shape": ["flat"]}},
}


def bowl(worker, study, params):
    yield Step((params["x"] - 3) ** 2 + 1)
    yield Step((params["x"] - 3) ** 2, final=True)


def search(seed=0, name="a", order=0, **settings):
    """Runs a study whose trials end in an order of their own."""
    settings = Search(**{"trials": 16, "space": SPACE, **settings})
    study, running, chance = Study(name, settings, seed), [], random.Random(order)
    while len(study.trials) < settings.trials:
        while study.drawn < settings.trials and (draw := study.draw()):
            running.append(draw)
        draw = running.pop(chance.randrange(len(running)))
        study.trials[draw.number] = run_trial(bowl, None, draw).trial
    return [(t.params, t.status, t.steps) for _, t in sorted(study.trials.items())]


def test_a_search_depends_on_its_seed_and_study_and_not_on_timing():
    assert search(order=1) == search(order=2)
    assert search(trials=10) == search()[:10]
    assert search(seed=1, trials=1) != search(trials=1) != search(name="b", trials=1)


def test_later_draws_learn_from_earlier_ones():
    trials = search(trials=40, space={"x": SPACE["x"]})
    # A fifth of uniform draws would fall so near.
    assert sum(abs(params["x"] - 3) < 1 for params, _, _ in trials[20:]) >= 10


def test_draws_stay_in_the_space():
    drawn = [params for params, _, _ in search()]
    for params in drawn:
        assert isinstance(params["size"], int) and 1 <= params["size"] <= 64
        assert params["lags"] == sorted(set(params["lags"]) & {30, 60, 90, 120})
        assert ("extra" in params) == (params["shape"] == "flat")
    assert {len(params["lags"]) for params in drawn} == {1, 2}
    assert {str(params["shape"]) for params in drawn} == {"[1, 2]", "flat", "None"}


def test_first_trials_run_as_written_and_are_never_pruned():
    first = [{"x": 3}, {"x": 3.5, "lags": [60]}, {"x": 4, "other": "y"}, {"x": 99, "lags": [7]}]
    trials = search(first=first, concurrent=1)
    assert [(params, status) for params, status, _ in trials[:4]] == [
        (p, "complete") for p in first
    ]


def test_optuna_is_told_what_a_first_trial_ran():
    space = Search(trials=1, space=SPACE).space
    params = {"x": 2.5, "size": 8, "lags": [60, 120], "shape": "flat", "extra": -1}
    told = {k: v for name in params for k, v in encode(name, space[name], params[name]).items()}
    assert sample(space, optuna.trial.FixedTrial(told)) == params


def test_a_trial_is_pruned_above_the_upper_quartile_of_earlier_ones():
    settings = Search(trials=9, space=SPACE, concurrent=1, first=[{"x": x} for x in (3, 4, 5)])
    study = Study("a", settings, 0)
    for number in range(3):
        study.trials[number] = run_trial(bowl, None, study.draw()).trial
    ceilings = study.draw().ceilings
    assert ceilings == [3.5]  # the first steps scored 1, 2 and 5
    poor = run_trial(bowl, None, Draw("a", 3, {"x": 5}, ceilings)).trial
    assert (poor.status, poor.steps) == ("pruned", (5,))
    assert run_trial(bowl, None, Draw("a", 3, {"x": 4}, [3.5, 0])).trial.status == "complete"
    assert {status for _, status, _ in search(prune=False)} == {"complete"}


def test_the_journal_survives_a_torn_line_and_retries_a_study_that_only_failed(tmp_path):
    draws = [Draw("a", 0, {"x": 1}), Draw("a", 1, {}), Draw("b", 0, {})]
    outcomes = [run_trial(bowl, None, draw) for draw in draws]
    journal = Journal(path := tmp_path / "trials.jsonl")
    for seconds, outcome in enumerate(outcomes):
        journal.append(outcome, seconds)
    path.write_text(path.read_text() + '{"trial": {"stu')
    journal = Journal(path)
    assert (journal.outcomes, journal.seconds) == (outcomes[:2], 1)
    journal.append(outcomes[0], 5)
    assert len(Journal(path).outcomes) == 3


@pytest.mark.parametrize(("value", "cell"), [(7, "7"), ([1, 2], '"[1, 2]"'), ("=A1", "'=A1")])
def test_trials_csv_keeps_a_parameter_as_it_was(tmp_path, value, cell):
    draws = [Draw("a", 0, {"x": 1, "p": value}), Draw("a", 1, {"x": 1})]
    write_trials(path := tmp_path / "t.csv", [run_trial(bowl, None, draw).trial for draw in draws])
    header, first, second = path.read_text().splitlines()
    assert header == "study,trial,status,score,seconds,error,params.x,params.p"
    assert first.endswith(f",1,{cell}") and second.endswith(",1,")
