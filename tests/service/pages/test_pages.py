"""The overview and the report, served; and in a real browser that can reach nothing else."""

import shutil
from concurrent.futures import ThreadPoolExecutor

import numpy as np
import pytest
from playwright.sync_api import expect, sync_playwright

from pwagp_service.jobs import work
from pwagp_service.pages import report
from tests.service.pages import stand_ins
from tests.service.stand_ins import die, report_half_and_wait
from tests.service.support import eventually, labelled, refused, sine

KEY = "a-read-key"
WRITE = {"X-API-Key": "a-write-key"}
MARKUP = '"><img src=x onerror=alert(1)></title></svg><b>{{7*7}}'
HTML = {"Accept": "text/html"}


@pytest.fixture(scope="module")
def browser():
    if not (chromium := shutil.which("chromium") or shutil.which("google-chrome")):
        pytest.skip("chromium is not on PATH")
    with sync_playwright() as playwright:
        launched = playwright.chromium.launch(executable_path=chromium)
        yield launched
        launched.close()


def visit(browser, api, **options):
    """A page, and a list of whatever goes wrong in it. Other addresses are cut off."""
    page, faults = browser.new_page(base_url=str(api.base_url), **options), []
    page.route(
        lambda url: not url.startswith(str(api.base_url)),
        lambda route: (faults.append(route.request.url), route.abort()),
    )
    page.on("console", lambda message: faults.append(message.text))
    page.on("dialog", lambda dialog: (faults.append(dialog.message), dialog.dismiss()))
    return page, faults


def hostile_ocean():
    random = np.random.default_rng(0)
    clouds = random.uniform(0, 1, (40, 1, 3)) + random.normal(0, 0.01, (40, 4, 3))
    y = np.sin(3 * clouds[..., 1]).mean(1) + random.normal(0, 0.01, 40) + 3 * (np.arange(40) == 9)
    return {
        "name": "sea",
        "method": "pwa",
        "clouds": (clouds * [20, 8, 1] + [-65, 54, 0]).tolist(),
        "y": y.tolist(),
        "features": ["longitude", "latitude", f"in {MARKUP}"],
        "outputs": [f"out {MARKUP}"],
        "ids": [f"{i} {MARKUP}" for i in range(40)],
    }


def test_an_operator_with_a_key_reads_a_report_in_which_text_stays_text(browser, own_api):
    api = own_api(read_keys=KEY, write_keys=WRITE["X-API-Key"])
    api.ok("/train", hostile_ocean(), headers=WRITE)
    assert api.get("/", headers=HTML).status_code == 401
    assert api.get("/models/sea/report", headers=HTML).status_code == 401
    page, faults = visit(browser, api, http_credentials={"username": "me", "password": KEY})

    page.goto("/")
    expect(page.locator("#models")).to_contain_text(f"out {MARKUP}")
    page.get_by_role("link", name="sea", exact=True).click()
    expect(page.locator(".relevance")).to_contain_text(f"in {MARKUP}")
    expect(page.locator(".outliers td").first).to_have_text(f"9 {MARKUP}")
    expect(page.locator(".agreement circle")).to_have_count(40)
    expect(page.locator("img, script")).to_have_count(0)
    for section, count in {"agreement": 1, "calibration": 1, "maps": 3, "responses": 3}.items():
        charts = page.locator(f".{section} svg[role=img]").all()
        assert [chart.bounding_box()["height"] > 150 for chart in charts] == [True] * count
    assert page.locator(".maps .coast").first.bounding_box()["width"] > 100

    with page.expect_download() as download:
        page.get_by_role("link", name="Save as a file").click()
    assert download.value.suggested_filename == "sea.v1.html"
    page.set_viewport_size({"width": 390, "height": 800})
    assert page.evaluate("document.documentElement.scrollWidth") == 390
    page.set_content(download.value.path().read_text())
    expect(page.locator("svg[role=img]")).to_have_count(8)
    assert faults == []


def test_the_overview_follows_a_job_without_being_touched(browser, own_api, monkeypatch):
    api = own_api()
    page, faults = visit(browser, api)
    page.goto("/")
    expect(page.locator("main")).to_contain_text("There are no models yet")
    monkeypatch.setattr(work, "run_job", report_half_and_wait)
    job = api.ok("/train", sine(name="slow", wait=False))["job"]
    eventually(lambda: api.get(f"/jobs/{job}").json()["progress"])
    page.reload()
    expect(page.locator("#jobs")).to_contain_text("50 %")
    api.delete(f"/jobs/{job}")
    expect(page.locator("#jobs .badge")).to_have_text("cancelled", timeout=30_000)
    assert faults == []


def test_charts_are_drawn_once_but_scores_are_always_the_latest(api, name, monkeypatch):
    api.train(name)
    first = api.get(f"/models/{name}/report")
    assert "default-src 'none'" in first.headers["Content-Security-Policy"]
    assert "When last evaluated" not in first.text
    drifted = labelled(30, seed=1, model=name)
    api.ok("/evaluate", drifted | {"y": [y + 1 for y in drifted["y"]]})
    monkeypatch.setattr(report, "draw", die)
    assert "intervals held only\n0.0 % of 30 clouds" in api.get(f"/models/{name}/report").text

    api.delete(f"/models/{name}")
    api.train(name, n=12)
    assert refused(api.get(f"/models/{name}/report"), 503, "died")
    monkeypatch.undo()
    assert "12 clouds" in api.get(f"/models/{name}/report").text


def test_reports_in_progress_hold_up_no_prediction(own_api, tmp_path, monkeypatch):
    api = own_api(helpers=1)
    api.train("m")
    monkeypatch.setattr(report, "draw", stand_ins.draw_when_told)
    with ThreadPoolExecutor(3) as visitors:
        visits = [visitors.submit(api.get, "/models/m/report") for _ in range(3)]
        try:
            eventually((tmp_path / "drawing").exists)
            for count in (1, 2000):
                assert len(api.predict("m", clouds=[0.5] * count)["mean"]) == count
            assert not any(visit.done() for visit in visits)
        finally:
            (tmp_path / "go").touch()
    assert [visit.result().status_code for visit in visits] == [200] * 3
    assert (tmp_path / "drawing").read_text() == "once"


def test_a_missing_or_damaged_model_gets_a_page_that_says_so(api, name):
    missing = api.get("/models/absent/report", headers=HTML)
    assert (missing.status_code, "none named &#39;absent&#39;" in missing.text) == (404, True)
    api.train(name)
    api.file_of(name).write_bytes(b"truncated")
    damaged = api.get(f"/models/{name}/report", headers=HTML)
    assert (damaged.status_code, "cannot be loaded" in damaged.text) == (409, True)
    assert ">damaged<" in api.get("/").text
    api.delete(f"/models/{name}")
