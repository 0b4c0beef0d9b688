import pytest

from bglp.evaluate.options import Scoring
from bglp.report.forecast import publish
from tests.report.runs import make_run, make_trials


@pytest.fixture(scope="session")
def published(tmp_path_factory):
    """The folder of a run that has every section, and awkward patient ids."""
    folder = tmp_path_factory.mktemp("published")
    predictions, info = make_run(
        stationarity=[{"patient": "007", "series": "glucose", "adf_p": 0.0001, "kpss_p": 0.01}]
    )
    predictions["y_smoothed"] = predictions["y_pred"] + 1
    publish(predictions, make_trials(), info, Scoring(), folder)
    return folder
