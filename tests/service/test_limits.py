import json
import socket
import tracemalloc

import orjson
import pytest

from pwagp_service.errors import LimitError
from pwagp_service.settings import Settings
from pwagp_service.wire.json_body import parse_json
from tests.service.support import CSV_FIELDS, as_csv, labelled, open_api, refused, sine

LIMITS = {"max_clouds": 25, "max_samples": 150, "max_dimensions": 3, "max_nesting": 6}


@pytest.fixture(scope="module")
def small(tmp_path_factory):
    folder = tmp_path_factory.mktemp("limited")
    with open_api(folder, max_body_bytes=8000, max_upload_bytes="20kB", **LIMITS) as api:
        yield api


@pytest.mark.parametrize("chunked", [False, True])
def test_a_body_at_the_limit_passes_and_one_byte_more_does_not(small, chunked):
    def send(size):
        content = json.dumps(sine()).ljust(size).encode()
        return small.post("/train", content=iter([content]) if chunked else content)

    assert send(8000).status_code == 201
    assert refused(send(8001), 413, "8,000", "PWAGP_MAX_BODY_BYTES")


def test_uploads_have_a_limit_of_their_own(small):
    reply = small.post("/train", data=CSV_FIELDS, files=as_csv(sine(200)))
    assert refused(reply, 413, "PWAGP_MAX_UPLOAD_BYTES")


@pytest.mark.parametrize(
    ("body", "setting"),
    [
        (sine(26), "MAX_CLOUDS"),
        ({"clouds": [[0.5] * 76] * 2, "y": [1, 2]}, "MAX_SAMPLES"),
        ({"clouds": [[[1, 2, 3, 4]]] * 2, "y": [1, 2]}, "MAX_DIMENSIONS"),
        ({"clouds": [{"mean": [1] * 2000, "std": 1}], "y": [1]}, "MAX_DIMENSIONS"),
        ({"clouds": [[[[[[1]]]]]], "y": [1]}, "MAX_NESTING"),
    ],
)
def test_data_over_a_limit_is_refused_with_the_setting_to_raise(small, body, setting):
    assert refused(small.post("/train", json=body), 413, setting)


def test_a_file_with_too_many_clouds_is_refused(small):
    reply = small.post("/train", data=CSV_FIELDS, files=as_csv(sine(26)))
    assert refused(reply, 413, "25")


def test_appending_cannot_take_a_model_past_the_limit(small):
    small.train("growing")
    assert refused(small.post("/models/growing/append", json=labelled(6, 1)), 413, "26 clouds")


def test_a_fit_that_would_need_too_much_memory_is_refused(own_api):
    body = sine(1500, options={"solver": "exact"})
    assert refused(own_api(max_memory_bytes="5MB").post("/train", json=body), 422, "over the limit")


@pytest.mark.parametrize(
    "value", [[[]] * 50_000, [{}] * 50_000, [0.5] * 50_000, [[[0.123456789] * 5] * 20] * 500]
)
def test_the_memory_estimate_covers_the_text_and_its_objects(value):
    text = orjson.dumps(value)
    tracemalloc.start()
    parsed = orjson.loads(text)
    taken = tracemalloc.get_traced_memory()[0] + len(text)
    tracemalloc.stop()
    assert parsed == value
    with pytest.raises(LimitError, match="MAX_MEMORY_BYTES"):
        parse_json(text, Settings(max_memory_bytes=taken))


def test_the_default_limits_admit_100_000_clouds_of_20_by_5():
    """Each limit is linear in the size, so a hundredth of one tries a hundredth of the other."""
    defaults = Settings()
    text = json.dumps({"clouds": [[[-0.12345678901234567] * 5] * 20] * 1000}).encode()
    hundredth = Settings(max_memory_bytes=defaults.max_memory_bytes // 100)
    assert len(parse_json(text, hundredth)["clouds"]) == 1000
    assert 100 * len(text) < defaults.max_body_bytes
    assert defaults.max_clouds >= 100_000
    assert defaults.max_samples >= 2_000_000


def test_an_oversized_body_is_refused_before_any_of_it_is_sent(server):
    with socket.create_connection(("127.0.0.1", server.client.base_url.port), 30) as line:
        line.sendall(
            b"POST /train HTTP/1.1\r\nHost: localhost\r\nContent-Length: 536870913\r\n\r\n"
        )
        with line.makefile("rb") as stream:
            reply = stream.read()  # to the end: the server hangs up rather than read on
    assert reply.startswith(b"HTTP/1.1 413")


@pytest.mark.parametrize(
    "asked", [{"covariance": True}, {"draws": 300}, {"quantiles": [0.5] * 300}]
)
def test_a_reply_that_would_need_too_much_memory_is_refused(own_api, asked):
    api, x = own_api(max_memory_bytes="50MB"), [[i / 300] for i in range(300)]
    for name, outputs in (("one", 1), ("eight", 8)):
        api.ok("/train", {"name": name, "clouds": x[::30], "y": [v * outputs for v in x[::30]]})
    assert len(api.predict("one", clouds=x, **asked)["mean"]) == 300
    reply = api.post("/predict", json={"model": "eight", "clouds": x, **asked})
    assert refused(reply, 413, "MAX_MEMORY_BYTES")
