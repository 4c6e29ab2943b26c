"""The description at /openapi.json is true, and /docs works with no internet."""

import json
import shutil

import jsonschema_rs
import pytest
from playwright.sync_api import expect, sync_playwright

from benchmarks import conformance
from pwagp_service import demo
from tests.service.support import CSV_FIELDS, as_csv, sine

KEY = "a-write-key"


def operations(description):
    """In the order of the page."""
    for tag in description["tags"]:
        for template, methods in description["paths"].items():
            for method, operation in methods.items():
                if operation["tags"] == [tag["name"]]:
                    yield method, template, operation


def assert_described(description, operation, reply):
    """The reply fits its schema, and has no field that the schema omits."""
    schemas = description["components"]["schemas"]
    closed = {name: {**schema, "additionalProperties": False} for name, schema in schemas.items()}
    content = operation["responses"][str(reply.status_code)]["content"]
    media_type = reply.headers["Content-Type"].partition(";")[0]
    schema = {**content[media_type]["schema"], "components": {"schemas": closed}}
    if media_type == "application/json":
        jsonschema_rs.validate(schema, reply.json())


def test_every_example_runs_in_the_order_shown_and_gets_the_reply_described(own_api):
    api = own_api()
    description, exported = api.get("/openapi.json").json(), b""
    for method, template, operation in operations(description):
        values = {
            parameter["name"]: next(iter(parameter["examples"].values()))["value"]
            for parameter in operation.get("parameters", ())
            if parameter["required"]
        }
        bodies, body = operation.get("requestBody", {}).get("content", {}), {}
        if example := bodies.get("application/json"):
            jsonschema_rs.validate(example["schema"], example["example"])
            body = {"json": example["example"]}
        elif bodies:
            body = {"files": {"file": exported} if "import" in template else as_csv(sine())}
        reply = api.request(method, template.format(**values), **body)
        assert reply.is_success, (method, template, reply.text)
        assert_described(description, operation, reply)
        exported = reply.content if "export" in template else exported


def test_replies_with_files_rows_and_extras_are_described_too(api, name):
    description, body = api.get("/openapi.json").json(), sine(name=name)
    rows = {**body, "y": [[y, -y] for y in body["y"]]}
    extras = {"model": name, "slope": True, "threshold": 0, "tolerance": True}
    for path, request in [
        ("/train", {"json": rows}),
        ("/predict", {"json": {"clouds": [0.5], **extras}}),
        ("/evaluate", {"json": {"model": name}}),
        ("/compare", {"json": {"clouds": rows["clouds"], "y": rows["y"], "methods": "pwa"}}),
        ("/train", {"files": as_csv(body), "data": {"name": name, "method": "pwa", **CSV_FIELDS}}),
        ("/predict", {"files": as_csv(body), "data": extras}),
        ("/evaluate", {"files": as_csv(body), "data": {"model": name}}),
        ("/compare", {"files": as_csv(body), "data": {"methods": "pwa, regular", **CSV_FIELDS}}),
        ("/train", {"json": {**body, "wait": False}}),
    ]:
        reply = api.post(path, **request)
        assert reply.is_success, reply.text
        assert_described(description, description["paths"][path]["post"], reply)


def test_schemathesis_finds_no_server_error_and_no_reply_off_the_schema(own_api):
    api = own_api()
    api.ok("/train", {**demo.training(), "method": "pwa"})
    run = conformance.fuzz(str(api.base_url), 8, 0, "--phases", "fuzzing")
    assert run.returncode == 0, run.stdout + run.stderr
    assert "passed" in run.stdout


@pytest.fixture
def page():
    if not (chromium := shutil.which("chromium") or shutil.which("google-chrome")):
        pytest.skip("Chromium is not installed")
    with sync_playwright() as playwright:
        browser = playwright.chromium.launch(executable_path=chromium)
        yield browser.new_page()
        browser.close()


def execute(page, operation, prepare=lambda block: None):
    """Press an operation's Execute button, and give the reply."""
    block = page.locator(f".opblock[id$='-{operation}']")
    block.locator(".opblock-summary-control").click()
    prepare(block)
    with page.expect_response(lambda reply: reply.request.method == "POST") as caught:
        block.get_by_role("button", name="Execute").click()
    expect(block.locator(".live-responses-table")).to_contain_text(str(caught.value.status))
    block.locator(".opblock-summary-control").click()
    return json.loads(caught.value.body())


def test_docs_work_in_a_browser_with_a_key_and_nothing_from_elsewhere(own_api, page, tmp_path):
    api, elsewhere = own_api(write_keys=KEY), []
    page.route(
        lambda url: not url.startswith(str(api.base_url)),
        lambda route: (elsewhere.append(route.request.url), route.abort()),
    )
    page.goto(f"{api.base_url}/docs")
    page.get_by_role("button", name="Authorize", exact=True).click()
    page.locator(".modal-ux input").first.fill(KEY)
    page.locator(".modal-ux button.authorize").first.click()
    page.locator(".close-modal").click()

    def upload(block):
        (tmp_path / "new.csv").write_text("quadrupole,corrector\n1,0\n0.8,0.5\n")
        block.locator(".body-param-content-type select").select_option("multipart/form-data")
        block.locator("input[type=file]").set_input_files(tmp_path / "new.csv")

    assert execute(page, "train")["model"] == "demo"
    assert len(execute(page, "predict")["mean"]) == 2
    assert execute(page, "predict", upload).get("ids") == ["0", "1"]
    assert elsewhere == []


def test_no_route_is_left_for_a_request_to_build(own_api, monkeypatch):
    api = own_api()
    monkeypatch.delattr("fastapi.dependencies.utils.create_model_field")
    assert api.get("/models/absent/report").status_code == 404
    assert api.get("/jobs/absent").status_code == 404
