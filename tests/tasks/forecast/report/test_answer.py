import numpy as np
import pytest
from matplotlib.colors import to_hex
from matplotlib.figure import Figure

from bglp.evaluate.options import Scoring
from bglp.report.style import BLUE, RED
from bglp.tasks.forecast.report.answer import answer
from bglp.tasks.forecast.report.entrants import entrants
from bglp.tasks.forecast.report.outcome import assess
from bglp.tasks.forecast.report.significance import differences_plot, significance_section
from tests.tasks.forecast.report.runs import make_run


def outcome_for(errors, patients=10):
    """`errors` holds each system's error at 30 and 60 minutes: a number, or one a patient."""
    ids = [str(number) for number in range(patients)]
    predictions, info = make_run(ids, seeds=(0,), points=2, simulated=False)
    table = {name: [np.resize(one, patients) for one in both] for name, both in errors.items()}
    predictions = predictions.query("system in @errors")
    error = [
        table[row.system][row.horizon_min // 60][int(row.patient)]
        for row in predictions.itertuples()
    ]
    predictions = predictions.assign(y_true=100.0, y_pred=100.0 + np.array(error))
    return assess(predictions, info, Scoring(), list(errors), ["member_0"])


def answer_for(errors, patients=10):
    return answer(outcome_for(errors, patients))


def test_a_clear_winner():
    assert answer_for({"persistence": (20, 40), "stack": (15, 20), "member_0": (18, 30)}) == (
        "On 10 patients, stack has the lowest test RMSE of the 3 systems compared: 15.00 and 20.00 "
        "mg/dL at 30 and 60 minutes, 25.0% and 50.0% below persistence. Its leads over persistence "
        "and over the runner-up, member_0, are significant (Wilcoxon with Holm's adjustment, at "
        "0.05)."
    )


@pytest.mark.parametrize(
    ("errors", "said"),
    [
        (
            {"stack": (15, 30), "member_0": ([14, 17], [28, 33])},
            "over persistence is significant, and over the runner-up, member_0, not significant",
        ),
        ({"stack": (21, 20)}, "5.0% above and 50.0% below persistence"),
        ({"stack": (21, 20)}, "persistence is lower at 30 minutes"),
        ({"stack": (21, 20)}, "significant only at 60 minutes"),
        ({"stack": (21, 41)}, "no system compared beats persistence overall"),
        ({"member_0": (15, 30)}, "the one that validation data chose"),
        ({"member_1": (15, 30)}, "which flatters it: validation data chose member_0"),
    ],
)
def test_the_answer_does_not_overstate(errors, said):
    assert said in answer_for({"persistence": (20, 40)} | errors)


@pytest.mark.parametrize(
    ("stack", "said", "verdict"),
    [
        (
            [21] * 19 + [0],
            "favour persistence, which beats stack",
            "persistence is reversed by the ranks",
        ),
        (
            [19] * 19 + [40],
            "favour stack, which beats persistence",
            "stack is reversed by the ranks",
        ),
    ],
)
def test_the_ranks_say_which_way_a_significant_difference_goes(stack, said, verdict):
    got = answer_for({"persistence": (20, 20), "stack": (stack, stack)}, 20)
    assert (
        "The ranks disagree with the mean: at 30 and 60 minutes they significantly "
        f"{said} for 19 of 20 patients."
    ) in got
    assert f"Its lead over {verdict} at 30 and 60 minutes" in got
    assert "is significant" not in got


def test_a_test_that_cannot_succeed_is_not_called_insignificant():
    # The least p of six patients is 2 / 64, and Holm's adjustment triples it.
    said = answer_for({"persistence": (20, 40), "stack": (15, 20), "member_0": (18, 30)}, 6)
    assert "significant" not in said
    assert "for 6 of 6 patients" in said
    assert said.endswith("with 3 systems, Wilcoxon's test with Holm's adjustment needs 7.")


def test_the_figure_marks_a_system_that_the_ranks_put_ahead_of_the_best():
    stack = [21] * 19 + [0]
    outcome = outcome_for({"persistence": (20, 20), "stack": (stack, 10), "member_0": (30, 30)}, 20)
    [plot], (*_, table, _) = differences_plot(outcome), significance_section(outcome).blocks
    plot.draw(figure := Figure())
    marks = {
        row: to_hex(colour)
        for dots in figure.axes[0].collections[1:]
        for (_, row), colour in zip(dots.get_offsets().tolist(), dots.get_facecolor(), strict=False)
    }
    assert marks == {0: RED, 1: BLUE}
    assert table.frame["Ranks favour"].tolist() == ["persistence", "stack", "stack", "stack"]


def test_validation_picks_who_stands_for_a_crowd_of_members():
    few, many = (make_run(["a"], members, (30,), (0,), 2)[1] for members in (8, 90))
    assert len(entrants(few)) == 10
    many = many.model_copy(update={"systems": many.systems[::-1]})
    assert entrants(many) == ["member_0", "stack", "persistence"]


def test_a_few_members_that_feed_no_combiner_all_enter():
    few, many = (make_run(["a"], n, (30,), (0,), 2, graph=())[1] for n in (4, 9))
    assert len(entrants(few, most_members=1)) == 6
    assert entrants(many) == ["persistence", "stack", "member_0"]
