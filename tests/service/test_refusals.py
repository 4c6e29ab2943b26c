import json

import pytest

from tests.service.support import CSV_FIELDS, QUERY, as_csv, refused, sine

NOT_NUMBERS = ["NaN", "Infinity", "-Infinity", "1e999", "-1e999", "null", "true", '"1"']


@pytest.fixture(scope="module")
def model(api):
    return api.train("refusing")["model"]


@pytest.mark.parametrize("token", NOT_NUMBERS)
@pytest.mark.parametrize(
    ("path", "body", "place"),
    [
        ("/train", {"clouds": [[1], [2, "@"]], "y": [1, 2]}, "clouds[1][1]"),
        ("/train", {"clouds": [1, {"mean": 2, "std": ["@"]}], "y": [1, 2]}, "clouds[1].std[0]"),
        ("/train", {"clouds": [1, 2], "y": [1, "@"], "wait": False}, "y[1]"),
        ("/predict", {"model": "refusing", "clouds": [[[1], ["@"]]]}, "clouds[0][1][0]"),
        ("/predict", {"model": "refusing", "clouds": [1], "level": "@"}, "level"),
    ],
)
def test_what_is_no_finite_number_is_refused_by_its_place(api, model, path, body, place, token):
    reply = api.post(path, content=json.dumps(body).replace('"@"', token))
    assert refused(reply, 422, f"{place} is")


@pytest.mark.parametrize(
    ("change", "words"),
    [
        ({"clouds": [{"samples": [1, 2, 3], "weights": [1, 1]}] * 20}, ["clouds[0].weights"]),
        ({"clouds": [[]] * 20}, ["clouds[0]", "empty"]),
        ({"y": [1, 2]}, ["y", "20"]),
        ({"options": {"sigam": 1}}, ["sigam", "sigma"]),
        ({"options": {"p": 3}}, ["options.p"]),
        ({"options": [1]}, ["options"]),
        ({"method": "pwaa"}, ["method", "did you mean 'pwa'"]),
        ({"nmae": "x"}, ["nmae", "did you mean 'name'"]),
        ({"name": "../x"}, ["name", "letters"]),
        ({"name": "x\n"}, ["name", "letters"]),
        ({"wait": "no"}, ["wait"]),
    ],
)
def test_a_bad_retrain_is_refused_and_the_old_version_stays(api, model, change, words):
    before = api.predict(model)
    assert refused(api.post("/train", json=sine(name=model) | change), 422, *words)
    assert api.predict(model) == before


@pytest.mark.parametrize(
    ("path", "body", "status", "words"),
    [
        ("/train", {"y": [1]}, 422, ["clouds is missing"]),
        ("/predict", {"clouds": QUERY}, 422, ["model is missing"]),
        ("/predict", {"model": "refusnig", "clouds": QUERY}, 404, ["did you mean 'refusing'"]),
        ("/predict", {"model": "refusing", "clouds": QUERY, "version": 9}, 404, ["no version 9"]),
        ("/predict", {"model": "refusing", "clouds": QUERY, "version": 2**63}, 422, ["version"]),
        ("/predict", {"model": "refusing", "clouds": QUERY, "version": True}, 422, ["version"]),
        ("/predict", {"model": "refusing", "clouds": QUERY, "level": 90}, 422, ["level is 90"]),
        ("/predict", {"model": "refusing", "clouds": [[[1, 2]]]}, 422, ["clouds[0]", "dimension"]),
        ("/evaluate", {"model": "refusing", "clouds": QUERY}, 422, ["y is missing"]),
        ("/evaluate", {"model": "refusing", "y": [1]}, 422, ["clouds is missing"]),
        ("/models/refusing/remove", {"ids": ["nobody"]}, 422, ["nobody"]),
        ("/models/nothing/append", {"clouds": [1], "y": [1]}, 404, ["nothing"]),
        ("/models/a b/rollback", {}, 422, ["name", "letters"]),
        ("/models/refusing/rollback", {"version": 1}, 422, ["takes none"]),
        ("/predict?level=0.99", {"model": "refusing", "clouds": QUERY}, 422, ["in the body"]),
        ("/dry-run", {}, 422, ["file is missing"]),
        ("/trian", {}, 404, ["/docs"]),
        ("/health", {}, 405, ["POST /health"]),
        ("/train", [1], 422, ["JSON object"]),
    ],
)
def test_a_refusal_names_the_fault(api, model, path, body, status, words):
    assert refused(api.post(path, json=body), status, *words)


@pytest.mark.parametrize(
    ("content", "words"),
    [
        (b"", ["empty"]),
        (b'{"clouds": [[1, 2], [3,]]}', ["clouds[1]", "line 1"]),
        (b"x,y\n1,2\n", ["-F file=@"]),
        (b"\x80\x04\x95 a pickle", ["UTF-8"]),
    ],
)
def test_a_body_that_is_not_json_is_a_400(api, content, words):
    assert refused(api.post("/train", content=content), 400, *words)


@pytest.mark.parametrize(
    ("change", "status", "words"),
    [
        ({"nmae": "x"}, 422, ["did you mean 'name'"]),
        ({"clodu_by": "x"}, 422, ["did you mean 'cloud_by'"]),
        ({"target": "absent"}, 422, ["absent"]),
        ({"options": "{p: 1}"}, 400, ["options is not valid JSON"]),
        ({"options": '{"p": NaN}'}, 422, ["p is NaN"]),
        ({"wait": "perhaps"}, 422, ["wait"]),
        ({"file": "data.csv"}, 422, ["-F file=@"]),
    ],
)
def test_a_bad_form_field_is_named(api, change, status, words):
    reply = api.post("/train", data=CSV_FIELDS | change, files=as_csv(sine()))
    assert refused(reply, status, *words)


def test_a_form_that_is_cut_short_trains_nothing(api, name):
    request = api.build_request(
        "POST", "/train", data={"name": name, **CSV_FIELDS}, files=as_csv(sine())
    )
    headers = {"Content-Type": request.headers["Content-Type"]}
    reply = api.post("/train", content=request.read()[:-300], headers=headers)
    assert refused(reply, 400, "closing boundary")


@pytest.mark.parametrize(
    ("headers", "status", "word"),
    [
        ({"Content-Type": "multipart/form-data"}, 400, "boundary"),
        ({"Content-Type": "multipart/form-data; boundary=x"}, 400, "form"),
        ({"Content-Encoding": "gzip"}, 415, "Content-Encoding"),
    ],
)
def test_a_body_that_belies_its_headers_is_refused(api, headers, status, word):
    assert refused(api.post("/train", json=sine(), headers=headers), status, word)


def test_no_scratch_file_outlives_its_request(own_api):
    api = own_api()
    api.post("/train", data={"target": "absent"}, files=as_csv(sine()))
    api.post("/predict", json={"model": "absent", "clouds": QUERY * 5000})
    assert [path.name for path in api.service.presence.folder.iterdir()] == ["lock"]
