import json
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


@pytest.fixture(scope="module")
def browser():
    chromium = shutil.which("chromium") or shutil.which("chromium-browser")
    if chromium is None:
        pytest.skip("no chromium on PATH")
    with pytest.importorskip("playwright.sync_api").sync_playwright() as playwright:
        browser = playwright.chromium.launch(executable_path=chromium, args=QUIET)
        yield browser
        browser.close()


@pytest.fixture
def page(browser):
    page = browser.new_page(offline=True)
    yield page
    page.close()


def unfolded(page, published, width):
    page.set_viewport_size({"width": width, "height": 800})
    page.goto((published / "report.html").as_uri())
    page.evaluate("document.querySelectorAll('details').forEach(one => one.open = true)")
    page.evaluate("new Promise(done => requestAnimationFrame(() => requestAnimationFrame(done)))")
    return page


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
    page.get_by_role("heading", name="Patients").click()
    page.get_by_text("RMSE in mg/dL at 60 minutes, by patient.").click()
    assert tuple(ids.all_inner_texts()) == AWKWARD_IDS
    assert page.locator("main b, main i").count() == 0


def test_it_leads_with_a_few_things_and_folds_the_rest(page, published):
    page.goto((published / "report.html").as_uri())
    assert page.evaluate("document.documentElement.scrollHeight") < 2500
    shown = page.locator("[data-file]:visible").evaluate_all("all => all.map(x => x.dataset.file)")
    assert shown == ["tables/leaderboard.csv", "figures/differences.svg"]


def test_every_section_can_be_reached_in_a_frame_like_mlflows(page, published):
    html = json.dumps((published / "report.html").read_text("utf-8"))
    page.set_content('<iframe sandbox="allow-scripts" width="1000" height="600"></iframe>')
    blob = f"URL.createObjectURL(new Blob([{html}], {{type: 'text/html'}}))"
    page.evaluate(f"document.querySelector('iframe').src = {blob}")
    frame = page.frame_locator("iframe")
    for title, file in (("Lows", "tables/lows.csv"), ("Systems", "figures/stack.svg")):
        frame.get_by_role("heading", name=title, exact=True).click()
        assert frame.locator(f"[data-file='{file}']").is_visible()
    assert frame.locator("a").count() == 0


@pytest.mark.parametrize("width", [390, 1000])
def test_what_is_cut_off_says_so_and_keeps_its_labels(page, published, width):
    unfolded(page, published, width)
    assert page.evaluate("document.documentElement.scrollWidth") <= width
    boxes = page.locator(".scroll").evaluate_all(
        """all => all.map(box => [box.scrollWidth > box.clientWidth,
                                  parseFloat(getComputedStyle(box, '::before').height) > 0])"""
    )
    assert {tuple(box) for box in boxes} == {(True, True), (False, False)}

    table = page.locator("[data-file='tables/zones.csv']")
    table.scroll_into_view_if_needed()
    assert table.evaluate(
        "table => (table.parentNode.scrollLeft = 9999, table.parentNode.scrollLeft)"
    )
    on_top = table.locator("tbody tr:first-child td").evaluate_all(
        """cells => cells.filter(cell => {
            const {x, y, width, height} = cell.getBoundingClientRect();
            return document.elementFromPoint(x + width / 2, y + height / 2) === cell;
        }).map(cell => cell.innerText)"""
    )
    assert on_top[:2] == ["stack", "30"]
    assert len(on_top) > 2


def test_the_text_of_figures_can_be_read_on_a_phone(page, published):
    widths = unfolded(page, published, 390).evaluate(
        "[...document.images].map(image => image.width / image.naturalWidth)"
    )
    # The text is of 9 points, which are 12 pixels at the image's natural size.
    assert 12 * min(widths) >= 10


def test_notes_are_sentences_with_their_commands_as_code(page, published):
    text = unfolded(page, published, 1000).inner_text("main")
    assert "Note: not used to forecast: basal (bglp describe lists them)." in text
    assert "bglp describe" in page.locator("code").all_inner_texts()
    assert "`" not in text
