import re
from pathlib import Path

import nbformat
import pytest
from nbclient import NotebookClient

import bglp

TUTORIAL = Path(__file__).parents[1] / "docs" / "tutorial.md"


@pytest.mark.slow
def test_the_tutorial_runs_in_a_jupyter_kernel(tmp_path, monkeypatch):
    for name in ("JUPYTER_RUNTIME_DIR", "IPYTHONDIR"):
        monkeypatch.setenv(name, str(tmp_path / name))
    blocks = re.findall(r"```python\n(.*?)\n```", TUTORIAL.read_text(encoding="utf-8"), re.DOTALL)
    notebook = nbformat.v4.new_notebook(cells=[nbformat.v4.new_code_cell(code) for code in blocks])
    NotebookClient(notebook, timeout=900, resources={"metadata": {"path": tmp_path}}).execute()
    nbformat.write(notebook, tmp_path / "tutorial.ipynb")

    def outputs(code):
        return next(cell.outputs for cell in notebook.cells if code in cell.source)

    *progress, shown = outputs("bglp.run(")
    assert "Searching" in str(progress)
    assert re.search("<td>mine</td>.*<iframe", shown.data["text/html"], re.DOTALL)
    assert "image/png" in outputs("run.plot(")[-1].data

    run, external = (bglp.load(tmp_path / "outputs" / n) for n in ("tutorial", "tutorial-external"))
    assert run.trials["system"].value_counts().to_dict() == {"mine": 3, "gru": 3, "lightgbm": 3}
    assert len(run.modules("gru")) == 1
    rmse = external.leaderboard.set_index("system")["rmse_30"]
    assert set(rmse.index) >= {"mine", "gru", "lightgbm", "persistence"}
    assert rmse["ridge"] < rmse["persistence"]
    scored = external.split
    assert len(scored) == 6
    assert ((scored["end"] - scored["start"]).dt.days >= 2).all()
