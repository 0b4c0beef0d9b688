import pytest

from bglp.compare import main
from bglp.evaluate.options import Scoring
from bglp.report.page import Page
from bglp.tasks.forecast.report import comparing, publish
from tests.tasks.forecast.report.runs import make_run, make_trials

POINT = {"system": "stack", "horizon_min": 30}


@pytest.fixture
def page_of_comparison(tmp_path, monkeypatch):
    """Compare a table with a run as the command does, and give what the page would be made of."""
    monkeypatch.chdir(tmp_path)

    def compare(folder, table, *flags):
        written = []
        monkeypatch.setattr(comparing, "write_page", lambda *given: written.extend(given))
        table.to_csv("mine.csv", index=False)
        main([str(folder), "mine.csv", *flags])
        return written

    return compare


@pytest.fixture(scope="session")
def published(tmp_path_factory):
    """The folder of a run that has every section, an announced input, and awkward patient ids."""
    folder = tmp_path_factory.mktemp("published")
    predictions, info = make_run(
        stationarity=[{"patient": "007", "series": "glucose", "adf_p": 0.0001, "kpss_p": 0.01}],
        departures=["Gaps are bridged by a line."],
        notes=["not used to forecast: basal (`bglp describe` lists them)"],
        warnings=["The <b>kernel</b> did not compile."] * 2,
        reliance=[POINT | {"input": "carbs", "rmse_increase": 1.5}],
        responses=[
            POINT | {"input": "bolus", "amount": 2, "mean_change": 3, "share_expected": 0.1}
        ],
    )
    stack = info.systems[1].model_copy(update={"announced": ("carbs",)})
    info = info.model_copy(update={"systems": (info.systems[0], stack, *info.systems[2:])})
    predictions["p_low"] = ((130 - predictions["y_true"]) / 70).clip(0, 1)
    predictions["low_alert"] = predictions["p_low"] > 0.7
    predictions["y_smoothed"] = predictions["y_pred"] + 1
    publish(predictions, make_trials(), info, Scoring(), folder)
    return folder


@pytest.fixture
def pages(monkeypatch):
    """The pages that are made, none of which is drawn or written."""
    made = []
    monkeypatch.setattr(Page, "write", lambda page, folder: made.append(page))
    return made
