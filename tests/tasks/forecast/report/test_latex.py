import re
import shutil
import subprocess

import numpy as np
import pandas as pd
import pytest

from bglp.report.latex import latex
from bglp.report.page import Table

# pdfLaTeX has no Chinese letters, so boxes as wide as they are stand in for those of the test's id.
PREAMBLE = r"""\documentclass[twocolumn]{article}
\usepackage{booktabs,graphicx}
\DeclareUnicodeCharacter{60A3}{\rule{1em}{1ex}}\DeclareUnicodeCharacter{8005}{\rule{1em}{1ex}}
\begin{document}
"""
NAMES = [f"{'WM' * 12}_{n} (a run with a long name)" for n in range(12)]
HARD = {
    "wide": pd.DataFrame(-1234.5 * np.ones((120, 12)), columns=NAMES).reset_index(),
    "wordy": pd.DataFrame({"Trials": [1, 2], "Error": ["Out of memory. " * 40, "/a_path" * 60]}),
    "names": pd.DataFrame({"System": NAMES, "Made of": " and ".join(NAMES[:3]), "Minutes": 30}),
}


def test_the_tables_fit_a_two_column_page(published, tmp_path):
    if not shutil.which("pdflatex"):
        pytest.skip("no pdflatex on PATH")
    tables = [path.read_text("utf-8") for path in sorted(published.glob("tables/*.tex"))]
    tables += [latex(Table(x, "", frame), x, f"tab:{x}") for x, frame in HARD.items()]
    figure = rf"\includegraphics[width=\columnwidth]{{{published}/figures/differences.pdf}}"
    body = "\\clearpage\n".join([rf"\noindent{figure} Table \ref{{tab:leaderboard}}", *tables])
    (tmp_path / "paper.tex").write_text(f"{PREAMBLE}{body}\\end{{document}}\n", "utf-8")
    command = ["pdflatex", "-interaction=nonstopmode", "-no-shell-escape", "paper.tex"]
    ended = subprocess.run(command, cwd=tmp_path, capture_output=True, errors="replace", text=True)

    assert ended.returncode == 0, ended.stdout
    assert len(tables) > 20
    assert re.findall(r"Overfull.*|Float too large.*|.*multiply defined", ended.stdout) == []
    assert r"\newlabel{tab:leaderboard}" in (tmp_path / "paper.aux").read_text("utf-8")


def test_the_leaderboard_has_the_spread_the_best_and_the_significant(published):
    board = pd.read_csv(published / "tables" / "leaderboard.csv", index_col="System")
    best, last = (
        rf"{board.loc[name, 'RMSE 30 min']:.2f} $\pm$ {board.loc[name, 'Patient SD 30 min']:.2f}"
        for name in ("stack", "persistence")
    )
    text = (published / "tables" / "leaderboard.tex").read_text("utf-8")
    assert rf"stack & \textbf{{{best}}}\phantom{{$^*$}} &" in text
    assert f"persistence & {last}$^*$ &" in text


def test_a_table_that_is_divided_loses_no_cell_and_repeats_its_labels():
    frame = pd.DataFrame(np.arange(1000, 4000).reshape(100, 30)).rename(index="p{}".format)
    text = latex(Table("t", "", frame.reset_index()), "", "tab:t")
    rows = [line.removesuffix(r" \\").split(" & ") for line in text.splitlines() if line[0] == "p"]
    assert text.count(r"\begin{table*}") == 6
    assert sorted((row[0], int(x)) for row in rows for x in row[1:]) == sorted(
        (label, x) for label, row in frame.iterrows() for x in row
    )
