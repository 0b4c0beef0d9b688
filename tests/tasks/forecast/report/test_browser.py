import shutil

import pytest

from tests.tasks.forecast.report.runs import AWKWARD_IDS

pytestmark = pytest.mark.slow
QUIET = [
    *("--disable-gpu", "--disable-quic", "--no-first-run", "--disable-background-networking"),
    *("--disable-component-update", "--disable-sync"),
]
FIGURES = {
    *("critical_difference_30", "critical_difference_60", "differences", "patients", "gains"),
    *("trace", "error_breakdown", "error_grids_30", "error_grids_60", "intervals"),
    *(
        "alert_trade_off",
        "low_chance",
        "search_progress",
        "search_effects",
        "stack",
        "tuned",
        "members",
    ),
}


@pytest.fixture
def page():
    chromium = shutil.which("chromium") or shutil.which("chromium-browser")
    if chromium is None:
        pytest.skip("no chromium on PATH")
    with pytest.importorskip("playwright.sync_api").sync_playwright() as playwright:
        browser = playwright.chromium.launch(executable_path=chromium, args=QUIET)
        yield browser.new_page(offline=True)
        browser.close()


def test_the_report_works_alone_and_offline(page, published, tmp_path):
    address = shutil.copyfile(published / "report.html", tmp_path / "report.html").as_uri()
    requests, complaints = [], []
    page.on("request", lambda request: requests.append(request.url))
    page.on("console", lambda message: complaints.append(message.text))
    page.goto(address)

    assert [url for url in requests if not url.startswith("data:")] == [address]
    assert not complaints
    assert page.inner_text("#answer").startswith("On 8 simulated patients, stack has the lowest")
    drawn = page.evaluate("[...document.images].map(i => i.naturalWidth && i.dataset.file)")
    assert set(drawn) == {f"figures/{name}.svg" for name in FIGURES}

    ids = page.locator("[data-file='tables/patients_60.csv'] td:first-child")
    assert not ids.first.is_visible()
    page.get_by_text("RMSE in mg/dL at 60 minutes, by patient.").click()
    assert tuple(ids.all_inner_texts()) == AWKWARD_IDS
    assert page.locator("main b, main i").count() == 0

    page.set_viewport_size({"width": 400, "height": 800})
    assert page.evaluate("document.documentElement.scrollWidth") <= 400
