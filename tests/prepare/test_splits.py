import numpy as np
import pytest

from bglp.errors import InputError
from bglp.prepare.splits import Split, blocked_folds
from tests.cohorts import at, person, timeline, wandering

DAY = 288


def cohort(*days):
    return timeline(*(person(wandering(n, int(d * DAY)), id=f"p{n}") for n, d in enumerate(days)))


def divide(grid, starts=None, **settings):
    return Split(**settings).divide(grid, [6], starts or [None] * len(grid.patients), seed=0)


def test_each_person_is_tested_once_by_a_fold_that_never_saw_them():
    folds, _ = divide(cohort(*[1] * 7), kind="patient_folds", folds=3)
    assert sorted(p for fold in folds for p in fold.test) == list(range(7))
    for fold in folds:
        assert set(fold.train) == set(fold.validation) == set(range(7)) - set(fold.test)


def test_last_days_follow_validation_which_follows_training():
    grid = cohort(5)
    (fold,), _ = divide(grid, kind="last_days", test_days=2)
    train, validation, test = fold.train[0], fold.validation[0], fold.test[0]
    assert (train.stop, validation.stop) == (validation.start, test.start)
    assert grid.times(test.start) == at(3 * 24 * 60 - 5)
    assert grid.origins(train, [6]).max() + 6 < validation.start


def test_someone_with_too_little_data_is_named_and_skipped():
    (fold,), skipped = divide(cohort(5, 2.1), kind="last_days", test_days=2)
    assert (list(fold.test), list(skipped)) == ([0], ["p1"])


def test_the_challenge_scores_every_reading_from_an_hour_in_even_after_a_gap():
    glucose = np.full(400, 100.0)
    glucose[330:350] = np.nan
    grid, split = timeline(person(glucose)), Split(kind="given", challenge=True)
    (fold,), _ = split.divide(grid, [6], [at(5 * 300)], seed=0)
    targets = split.scored_origins(grid, fold.test[0], 6) + 6
    assert list(targets - grid.day) == [*range(312, 330), *range(350, 400)]


@pytest.mark.parametrize(
    ("days", "per_person", "expected"),
    [
        ([3] * 10, False, "10 folds of unseen people"),
        ([3] * 10, True, "10 folds of unseen people"),
        ([20] * 10, True, "the last 10 days of each person"),
        ([20] * 5, False, "the last 10 days of each person"),
        ([4.4] * 2, False, "the last day of each person"),
    ],
)
def test_the_default_split_suits_the_cohort(days, per_person, expected):
    assert Split(kind="auto").settle(cohort(*days), per_person, False).describe() == expected


def test_more_folds_than_people_is_refused():
    with pytest.raises(InputError, match=r"split\.folds=3 is more than the 2 people"):
        divide(cohort(1, 1), kind="patient_folds", folds=3)


def test_blocked_folds_keep_overlapping_targets_apart():
    grid = cohort(1, 1)
    rows = np.concatenate([grid.origins(own, [6]) for own in grid.people()])
    folds = blocked_folds(grid, rows, 3, reach=6)
    assert sorted(np.concatenate([held for _, held in folds])) == list(rows)
    for train, held in folds:
        assert np.abs(train[:, None] - held).min() == 7
        assert set(grid.owner(held)) == {0, 1}


def test_train_days_are_the_last_before_the_test_period_and_leave_it_as_it_was():
    grid = cohort(6, 6)
    (whole,), _ = divide(grid, kind="last_days", test_days=1)
    (short,), _ = divide(grid, kind="last_days", test_days=1, train_days=2)
    assert short.test == whole.test
    assert short.validation[1].stop == short.train[1].start + 2 * DAY == short.test[1].start


def test_someone_with_a_gap_in_their_train_days_is_scored_but_not_learned_from():
    glucose = wandering(0, 5 * DAY, missing=0)
    glucose[3 * DAY - 9 : 4 * DAY] = np.nan
    grid = timeline(person(glucose), person(wandering(1, 5 * DAY), id="b"))
    (fold,), skipped = divide(grid, kind="last_days", test_days=1, train_days=1)
    assert (list(fold.train), list(fold.test), skipped) == ([1], [0, 1], {})


def test_rolling_blocks_share_out_the_points_of_the_last_days_and_learn_from_all_before():
    grid, settings = cohort(6, 5), {"kind": "rolling", "test_days": 2.5, "retrain_days": 1}
    folds, _ = divide(grid, **settings)
    (whole,), _ = divide(grid, kind="last_days", test_days=2.5)
    assert (folds[0].train, folds[0].validation) == (whole.train, whole.validation)
    for who in (0, 1):
        spans = [fold.test[who] for fold in folds]
        assert [span.stop - span.start for span in spans] == [DAY, DAY, DAY // 2 + 1]
        assert [fold.validation[who].stop for fold in folds] == [span.start for span in spans]
        points = [Split(**settings).scored_origins(grid, span, 6) for span in spans]
        np.testing.assert_array_equal(np.concatenate(points), grid.origins(whole.test[who], [6]))
