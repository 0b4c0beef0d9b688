"""Draws, pruning, optuna.db and the components named in the config, without a cluster."""

import json
import random
import re
import statistics
import time
from contextlib import closing
from dataclasses import asdict, replace
from itertools import product

import optuna
import pytest

from bglp.engine.cluster.faults import KILLED, machine_fault
from bglp.engine.contract import StudySpec, Trial
from bglp.engine.search.deadline import Deadline
from bglp.engine.search.importance import importances
from bglp.engine.search.run import check_components
from bglp.engine.search.sampling import as_drawn, sample
from bglp.engine.search.storage import Storage
from bglp.engine.search.study import Study
from bglp.engine.space import Dimension, Search
from bglp.engine.trials import Draw, TrialRecord, write_trials
from bglp.errors import InputError

SPACE = {
    "x": {"low": 0.0, "high": 10.0},
    "size": {"low": 1, "high": 64, "log": True},
    "lags": {"subset": [30, 60, 90, 120], "most": 2},
    "shape": {"choice": [[1, 2], "flat", None]},
    "extra": {"choice": [-1, 1], "when": {"shape": ["flat"]}},
}
A, B = (StudySpec(name, Search(trials=1, space=SPACE)) for name in "ab")


def bowl(draw):
    """The trial, had it scored 1 above its distance from 3, squared, and then that distance."""
    score = (draw.params["x"] - 3) ** 2
    status, steps = "complete", (score + 1, score)
    if draw.is_behind(steps[:1]):
        status, steps = "pruned", steps[:1]
    return draw.ended(status, steps, 0.5)


def failure(study, number, error):
    return Trial(study, number, {"x": 1.0}, "failed", None, (), 0.5, error)


def search(seed=0, name="a", order=0, **settings):
    """Runs a study whose trials end in an order of their own."""
    settings = Search(**{"trials": 16, "space": SPACE, **settings})
    study, running, chance = Study(StudySpec(name, settings), seed), [], random.Random(order)
    while len(study.trials) < settings.trials:
        while study.drawn < settings.trials and (draw := study.draw()):
            running.append(draw)
        draw = running.pop(chance.randrange(len(running)))
        study.trials[draw.number] = bowl(draw)
    return [(t.params, t.status, t.steps) for _, t in sorted(study.trials.items())]


def test_a_search_depends_on_its_seed_and_study_and_not_on_timing():
    assert search(order=1) == search(order=2)
    assert search(trials=10) == search()[:10]
    assert search(seed=1, trials=1) != search(trials=1) != search(name="b", trials=1)


def test_a_seed_draws_what_it_drew_in_the_first_release():
    trials = search(first=[{"x": 3.5, "lags": [60]}])
    drawn = [round(params["x"], 3) for params, _, _ in trials]
    assert drawn[8:] == [4.761, 0.645, 0.937, 0.568, 2.281, 2.624, 3.66, 1.59]


def test_a_resume_learns_from_what_was_run_even_if_it_would_now_draw_otherwise():
    settings = Search(trials=60, space={"x": SPACE["x"]}, concurrent=1, prune=False)
    earlier = [bowl(Draw(A, number, {"x": number / 4})) for number in range(40)]
    study = Study(StudySpec("a", settings), 0, earlier)
    assert [study.draw().params for _ in earlier] == [trial.params for trial in earlier]
    assert abs(study.draw().params["x"] - 3) < 1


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


def test_a_range_with_a_step_gives_only_its_values():
    space = {"x": {"low": 1, "high": 2, "step": 0.5}, "n": {"low": 8, "high": 24, "step": 8}}
    drawn = [params for params, _, _ in search(space=space)]
    assert ({p["x"] for p in drawn}, {p["n"] for p in drawn}) == ({1, 1.5, 2}, {8, 16, 24})


@pytest.mark.parametrize(
    ("given", "advice"),
    [([16, 64], "{choice: [16, 64]}"), (3, "{low: a"), ({"min": 1, "max": 2}, "max is not known")],
)
def test_a_dimension_in_another_form_is_told_the_right_one(given, advice):
    with pytest.raises(ValueError, match=re.escape(advice)):
        Search(trials=1, space={"x": given})


def test_first_trials_run_as_written_and_are_never_pruned():
    first = [{"x": 3}, {"x": 3.5, "lags": [60]}, {"x": 4, "other": "y"}, {"x": 99, "lags": [7]}]
    trials = search(first=first, concurrent=1)
    assert [(params, status) for params, status, _ in trials[:4]] == [
        (p, "complete") for p in first
    ]


def test_optuna_is_told_what_a_first_trial_ran():
    space = Search(trials=1, space=SPACE).space
    params = {"x": 2.5, "size": 8, "lags": [60, 120], "shape": "flat", "extra": -1}
    told = {k: v for name in params for k, v in as_drawn(name, space[name], params[name]).items()}
    assert sample(space, optuna.trial.FixedTrial(told)) == params


def test_a_trial_is_pruned_above_the_upper_quartile_of_earlier_ones():
    settings = Search(trials=9, space=SPACE, concurrent=1, first=[{"x": x} for x in (3, 4, 5)])
    study = Study(StudySpec("a", settings), 0)
    for number in range(3):
        study.trials[number] = bowl(study.draw())
    ceilings = study.draw().ceilings
    assert ceilings == [3.5]  # the first steps scored 1, 2 and 5
    assert Draw(A, 3, {}, ceilings).is_behind([3.6])
    assert not Draw(A, 3, {}, ceilings).is_behind([3.5])
    assert not Draw(A, 3, {}, ceilings).is_behind([9, 9])
    assert {status for _, status, _ in search(prune=False)} == {"complete"}


def open_storage(folder, code=None):
    return closing(Storage(folder, [A, B], code or {"mine": "1"}))


def run_in(storage, trial):
    draw = Draw(A if trial.is_of(A) else B, trial.number, trial.params)
    storage.start(draw)
    for step in range(len(trial.steps)):
        storage.report(draw, trial.steps[: step + 1])
    storage.finish(draw, outcome := TrialRecord(trial, {"loss": [2.0, 1.0]}, searched=7.0))
    return outcome


def rows(folder, name="a"):
    return optuna.load_study(study_name=name, storage=f"sqlite:///{folder}/optuna.db").trials


def test_a_resume_keeps_scores_and_own_faults_and_retries_the_rest(tmp_path):
    params = {"x": 1.0, "size": 99, "lags": [60, 120], "shape": [1, 2]}
    with open_storage(tmp_path) as storage:
        first = run_in(storage, bowl(Draw(A, 0, params)))
        run_in(storage, failure("a", 1, "RuntimeError: CUDA error: unspecified launch failure"))
        run_in(storage, failure("a", 2, KILLED))
        storage.start(Draw(A, 3, {"x": 2.0}))  # and never ends
        own_fault = run_in(storage, failure("a", 4, "ZeroDivisionError"))
        run_in(storage, failure("b", 0, "ZeroDivisionError"))  # a study with nothing but failures
    with open_storage(tmp_path) as storage:
        assert storage.records == [first, own_fault]
        for number in (1, 2, 3, 5):
            run_in(storage, bowl(Draw(A, number, {"x": float(number)})))
    assert [row.value for row in rows(tmp_path)] == [4, 4, 1, 0, None, 4]
    assert [row.params["x"] for row in rows(tmp_path)] == [1, 1, 2, 3, 1, 5]
    assert rows(tmp_path)[0].intermediate_values == {0: 5, 1: 4}
    subset = {"lags: 30": False, "lags: 60": True, "lags: 90": False, "lags: 120": True}
    assert rows(tmp_path)[0].params == {"x": 1, "shape": "[1, 2]", **subset}
    assert rows(tmp_path, "b") == []


def test_edited_code_costs_only_the_studies_that_run_it(tmp_path, capsys):
    (folder := tmp_path / "50% of a?b").mkdir()
    studies = [replace(A, code=["ridge"]), replace(A, system="mine", code=["mine"], maximise=True)]
    with closing(Storage(folder, studies, {"mine": "1"})) as storage:
        for study in studies:
            storage.start(draw := Draw(study, 0, {"x": 1.0}))
            storage.finish(draw, TrialRecord(bowl(draw)))
    with closing(Storage(folder, studies, {"mine": "2"})) as storage:
        assert [outcome.trial.system for outcome in storage.records] == ["tuned"]
    assert "dropping the scores of 1 trial" in capsys.readouterr().out


def test_the_first_releases_journal_moves_into_optuna(tmp_path):
    outcomes = [TrialRecord(bowl(Draw(A, number, {"x": 1.0})), searched=3.0) for number in (0, 2)]
    lines = [json.dumps(asdict(outcome)) + "\n" for outcome in outcomes]
    (tmp_path / ".engine").mkdir()
    (tmp_path / ".engine" / "trials.jsonl").write_text("".join(lines) + '{"trial": {"stu')
    for _ in range(2):
        with open_storage(tmp_path) as storage:
            assert storage.records == outcomes
    assert [row.state.name for row in rows(tmp_path)] == ["COMPLETE", "WAITING", "COMPLETE"]


def test_a_database_that_is_damaged_or_someone_elses_is_left_alone(tmp_path):
    optuna.create_study(storage=f"sqlite:///{tmp_path}/optuna.db", study_name="a")
    with pytest.raises(InputError, match="is not this run's"):
        open_storage(tmp_path)
    (tmp_path / "optuna.db").write_text("no database" * 100)
    with pytest.raises(InputError, match="is damaged"):
        open_storage(tmp_path)


@pytest.mark.parametrize(
    ("error", "is_the_machines"),
    [
        (RuntimeError("CUDA error: device-side assert triggered"), True),
        (RuntimeError("CUDA out of memory. Tried to allocate 2.00 GiB"), True),
        (RuntimeError("cuDNN error: CUDNN_STATUS_EXECUTION_FAILED"), True),
        (RuntimeError("DefaultCPUAllocator: can't allocate memory"), True),
        (MemoryError(), True),
        (RuntimeError("Expected all tensors to be on the same device, but found cuda:0"), False),
        (AssertionError("Torch not compiled with CUDA enabled"), False),
    ],
)
def test_a_machines_fault_is_recognised_under_any_wrapping(error, is_the_machines):
    wrapped = InputError("your model failed")
    wrapped.__cause__ = error
    assert (machine_fault(wrapped) is not None) == is_the_machines


def test_a_named_sampler_draws_and_is_seeded():
    sampler = {"_target_": "optuna.samplers.RandomSampler"}
    drawn = search(sampler=sampler, order=1)
    assert drawn == search(sampler=sampler, order=2) != search(sampler=sampler, seed=1)
    assert drawn[-1] != search()[-1]


ASHA = {"_target_": "ray.tune.schedulers.ASHAScheduler"}
HYPERBAND = {"_target_": "ray.tune.schedulers.HyperBandScheduler"}


@pytest.mark.parametrize(
    ("settings", "message"),
    [
        ({"scheduler": {"_target_": "ray.tune.schedulers.HyperBandForBOHB"}}, "own searcher"),
        (
            {"scheduler": {"_target_": "ray.tune.schedulers.PopulationBasedTraining"}},
            "changes a trial",
        ),
        ({"scheduler": {"_target_": "ray.tune.schedulers.Asha"}}, "cannot import"),
        ({"scheduler": {"_target_": "optuna.pruners.MedianPruner"}}, "is not a TrialScheduler"),
        ({"scheduler": HYPERBAND, "minutes": 5}, "all its trials at once"),
        ({"scheduler": {"max_t": 3}}, "_target_ must be set"),
        ({"scheduler": ASHA | {"grace": 1}}, "unexpected keyword argument 'grace'"),
        ({"scheduler": ASHA | {"mode": "max"}}, "mode=min"),
        ({"scheduler": ASHA | {"time_attr": "epoch"}}, "training_iteration"),
        ({"scheduler": ASHA, "prune": False}, "prune=false"),
        ({"sampler": {"_target_": "optuna.samplers.GridSampler"}}, "search.first"),
        ({"sampler": {"_target_": "optuna.samplers.BaseSampler"}}, "abstract"),
        ({"callbacks": {"log": ASHA}}, "callbacks.log: .* is not a Callback"),
    ],
)
def test_a_component_that_cannot_work_is_refused_with_the_reason(settings, message):
    with pytest.raises(InputError, match=f"^search\\..*{message}"):
        check_components(Search(trials=9, space=SPACE, **settings))


@pytest.mark.parametrize(("value", "cell"), [(7, "7"), ([1, 2], '"[1, 2]"'), ("=A1", "'=A1")])
def test_trials_csv_keeps_a_parameter_as_it_was(tmp_path, value, cell):
    draws = [Draw(A, 0, {"x": 1, "p": value}), Draw(A, 1, {"x": 1})]
    write_trials(path := tmp_path / "t.csv", [bowl(draw) for draw in draws])
    header, first, second = path.read_text().splitlines()
    assert header == "study,trial,status,score,seconds,error,system,params.x,params.p"
    assert first.endswith(f",1,{cell}") and second.endswith(",1,")


def test_the_parameter_that_sets_the_score_is_the_most_important_across_studies():
    space = {name: Dimension(choice=[None, ["a", "b"], 2]) for name in ("idle", "decisive")}
    draws = list(product(space["idle"].choice, repeat=2)) * 3
    trials = [
        Trial(study, n, {"idle": a, "decisive": b}, "complete", level + (b != 2) + n / 1e4, (), 0)
        for study, level in (("easy", 0), ("hard", 50))
        for n, (a, b) in enumerate(draws)
    ]
    assert importances(space, trials)["decisive"] > 0.6
    assert importances(space, trials[:9]) == {}


def test_the_portfolio_follows_first_where_it_lies_in_the_space_and_takes_half_the_trials():
    outside = [{"x": 11}, {"lags": [30, 60, 90]}, {"shape": "round"}, {"unknown": 1}]
    inside = [{"x": 3, "lags": [60]}, {"shape": [1, 2]}, {"size": 4}]
    settings = {"space": SPACE, "first": [{"x": 99}], "portfolio": [*outside, *inside]}
    assert Search(trials=9, **settings).given == ({"x": 99}, *inside)
    assert Search(trials=4, **settings).given == ({"x": 99}, inside[0])
    assert Search(trials=1, **settings).given == ({"x": 99},)


def test_the_first_draw_waits_for_the_portfolio_and_learns_from_it():
    settings = Search(trials=9, space={"x": SPACE["x"]}, portfolio=[{"x": x} for x in (3, 7, 9)])
    drawn = []
    for seed in range(30):
        study = Study(StudySpec("a", settings), seed)
        given = [study.draw() for _ in range(3)]
        assert study.draw() is None
        study.trials = {draw.number: bowl(draw) for draw in given}
        drawn.append(study.draw().params["x"])
    assert sum(x < 5 for x in drawn) >= 27


def test_a_study_that_never_waits_learns_and_prunes_by_whatever_has_ended():
    settings = Search(trials=99, space={"x": SPACE["x"]}, concurrent=None, keep=0.5)
    study = Study(StudySpec("a", settings), 0)
    hung = study.draw()
    for _ in range(40):
        draw = study.draw()
        study.trials[draw.number] = bowl(draw)
    late = [trial.params["x"] for trial in list(study.trials.values())[20:]]
    assert sum(abs(x - 3) < 1 for x in late) >= 10  # a fifth of uniform draws would
    median = statistics.median(trial.steps[0] for trial in study.trials.values())
    assert [study.is_behind(hung, [median + gap]) for gap in (-1e-6, 1e-6)] == [False, True]


def test_maximising_a_score_is_minimising_its_negative():
    def run(sign):
        settings = Search(trials=16, space=SPACE, concurrent=1)
        study = Study(StudySpec("a", settings, maximise=sign < 0), 0)
        for number in range(16):
            score = ((draw := study.draw()).params["x"] - 3) ** 2
            steps = [sign * (score + 1), sign * score]
            ending = ("pruned", steps[:1]) if draw.is_behind(steps[:1]) else ("complete", steps)
            study.trials[number] = draw.ended(*ending, 0)
        return [(trial.params, trial.status) for trial in study.trials.values()]

    assert run(-1) == run(1)
    assert "pruned" in {status for _, status in run(-1)}


def test_keep_is_the_quantile_that_prunes():
    first = [{"x": x} for x in (3, 4, 5)]
    study = Study(StudySpec("a", Search(trials=9, space=SPACE, first=first, keep=0.25)), 0)
    for number in range(3):
        study.trials[number] = bowl(study.draw())
    assert study.draw().ceilings == [1.5]  # the first steps scored 1, 2 and 5


@pytest.mark.parametrize(("final_trials", "allowed"), [(0, True), (1, True), (3, False)])
def test_the_deadline_leaves_time_for_the_trial_and_the_final_fits(final_trials, allowed):
    """Complete trials take 10 seconds on average, and 30 are left."""
    deadline = Deadline(time.monotonic() - 30, 1, final_trials)
    for status, seconds in (("complete", 5), ("pruned", 0), ("pruned", 0), ("complete", 15)):
        deadline.note(Trial("a", 0, {}, status, 1, (1,), seconds))
    assert deadline.allows_a_trial() == allowed
