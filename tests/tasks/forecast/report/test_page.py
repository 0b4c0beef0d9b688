from xml.etree import ElementTree

import numpy as np
import pandas as pd

from bglp.report.error_grids import clarke_plot
from bglp.report.page import Page, Plot, Section, Table
from bglp.report.rendering import render
from bglp.report.search import Score, search_section
from bglp.tasks.forecast.report.errors import fullest_window
from bglp.tasks.forecast.report.graph import boxes_of
from bglp.tasks.forecast.report.ranks import cliques
from tests.tasks.forecast.report.runs import make_run, make_trials

FRAME = pd.DataFrame({"a": [1]})


def write(folder, *blocks):
    Page("title", "answer", [Section("section", blocks)]).write(folder)
    return sorted(path.relative_to(folder).as_posix() for path in folder.glob("*/*"))


def test_names_neither_leave_the_folder_nor_collide(tmp_path):
    written = write(tmp_path, *(Table(name, "", FRAME) for name in ("../a/b", "A b", "患者")))
    assert written[::2] == ["tables/a_b.csv", "tables/a_b_2.csv", "tables/unnamed.csv"]


def test_a_new_page_removes_the_last_ones_files_and_no_others(tmp_path):
    write(tmp_path, Table("old", "", FRAME), Table("kept", "", FRAME), Plot("old", "", id))
    (tmp_path / "figures" / "mine.svg").touch()
    assert write(tmp_path, Table("kept", "", FRAME)) == [
        "figures/mine.svg",
        "tables/kept.csv",
        "tables/kept.tex",
    ]


def test_labels_in_figures_stay_text():
    label = r"<b>$\frac{x$</b> & 患者"
    svg, _ = render(Plot("x", "", lambda figure: figure.text(0, 0, label + "\x07")))
    assert label in "".join(ElementTree.fromstring(svg).itertext())


def test_cells_show_what_is_missing_and_no_negative_zero():
    frame = pd.DataFrame({"id": ["007", None], "x": [-0.001, np.nan], "n": [1234, 5]})
    assert Table("t", "", frame, {"n": ",d"}).rows() == [
        ("007", "0.00", "1,234"),
        ("\N{EN DASH}", "\N{EN DASH}", "5"),
    ]


def test_bars_join_the_longest_runs_within_the_critical_difference():
    assert cliques(np.array([1.0, 1.5, 2.0, 2.9, 5.0]), 1.0) == [(0, 2), (2, 3)]


def test_ninety_members_take_a_box_a_learner():
    graph = make_run(["a"], 90, (30,), (0,), 2)[1].graph
    assert [(box.title, box.detail) for box in boxes_of(graph)] == [
        *((f"30 members: {learner}", "60, 120, 180 min") for learner in ("gru", "lstm", "rnn")),
        ("stack", "linear of 90"),
    ]


def test_the_trace_avoids_gaps():
    assert fullest_window(np.array([0, 5, 100, 105, 110, 300, 305, 310]), 20) == 100


def test_a_clarke_plot_states_its_zones():
    plot = clarke_plot([100, 100, 100, 60], [100, 110, 150, 200], "Pairs.")
    assert plot.caption == "Pairs. Zones: A 50.0%, B 25.0%, C 0.0%, D 0.0%, E 25.0%."


def test_the_best_trial_of_each_study_is_a_complete_one(tmp_path):
    trials = make_trials(5).assign(score=[20, 21, 19, 1, np.nan])
    _, summary, *blocks = search_section(trials, Score("Score"), tmp_path).blocks
    assert summary.startswith("Trials: 3 complete, 1 pruned, 1 failed, in 2 separate studies")
    best = next(block.frame for block in blocks if block.name == "search_best")
    assert dict(zip(best["Study"], best["Score"], strict=True)) == {"fold 1": 19, "fold 2": 21}
