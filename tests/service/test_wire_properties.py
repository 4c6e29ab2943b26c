"""Whatever arrives, a parser gives the right clouds or one of our own errors."""

import io
import json
from contextlib import suppress

import httpx
import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st
from hypothesis.extra.numpy import array_shapes, arrays

from pwagp.errors import PwagpError
from pwagp_service.errors import LimitError
from pwagp_service.handlers.data import checked_clouds
from pwagp_service.settings import Settings
from pwagp_service.wire import tensors
from pwagp_service.wire.forms import parse_form
from pwagp_service.wire.json_body import parse_json

SETTINGS = Settings()
DTYPES = {"FP16": "<f2", "FP32": "<f4", "FP64": "<f8", "INT8": "<i1", "UINT64": "<u8"}

numbers = st.floats(-1e6, 1e6) | st.integers(-5, 5)
tricky_text = st.text('[]{},:"\\aé', max_size=6)
cloud_keys = st.sampled_from(["samples", "weights", "mean", "std", "cov", "rel_std"])


def json_values(keys):
    return st.recursive(
        numbers | st.none() | st.booleans() | tricky_text,
        lambda inner: st.lists(inner, max_size=3) | st.dictionaries(keys, inner, max_size=3),
        max_leaves=12,
    )


def depth(value):
    if not isinstance(value, list | dict):
        return 0
    return 1 + max(map(depth, value.values() if isinstance(value, dict) else value), default=0)


@given(json_values(tricky_text))
def test_nesting_is_measured_exactly_whatever_strings_hold(value):
    value = [[[[[[value]]]]]]
    text = json.dumps(value).encode()
    assert parse_json(text, SETTINGS.model_copy(update={"max_nesting": depth(value)})) == value
    with pytest.raises(LimitError):
        parse_json(text, SETTINGS.model_copy(update={"max_nesting": depth(value) - 1}))


@given(json_values(tricky_text), st.integers(0, 80), st.binary(max_size=3))
def test_mangled_json_parses_as_the_standard_library_does_or_is_refused(value, at, noise):
    text = json.dumps(value).encode()
    text = text[:at] + noise + text[at + 1 :]
    with suppress(PwagpError):
        assert parse_json(text, SETTINGS) == json.loads(text)


@given(st.lists(json_values(cloud_keys), max_size=3))
def test_any_json_gives_sound_clouds_or_a_refusal(value):
    with suppress(PwagpError):
        clouds = checked_clouds(value, None, SETTINGS)
        assert len(clouds) == len(value)
        assert np.isfinite(clouds.means).all()


@given(st.lists(st.lists(st.tuples(numbers, numbers), min_size=1, max_size=4), min_size=1))
def test_ragged_clouds_arrive_unchanged_as_json_and_as_tensors(given_clouds):
    rows = [list(row) for cloud in given_clouds for row in cloud]
    counts = [len(cloud) for cloud in given_clouds]
    inputs = [
        {"name": "samples", "shape": [len(rows), 2], "datatype": "FP64", "data": rows},
        {"name": "counts", "shape": [len(counts)], "datatype": "INT64", "data": counts},
    ]
    as_json = checked_clouds(parse_json(json.dumps(given_clouds).encode(), SETTINGS), 2, SETTINGS)
    _, as_tensors = tensors.decode(json.dumps({"inputs": inputs}).encode(), None, SETTINGS)
    for clouds in (as_json, as_tensors):
        assert (clouds.samples.tolist(), clouds.sizes.tolist()) == (rows, counts)


@given(
    arrays(np.uint8, array_shapes(min_dims=3, max_dims=3), elements=st.integers(0, 127)),
    st.sampled_from(list(DTYPES)),
)
def test_a_binary_tensor_arrives_unchanged(values, datatype):
    raw = values.astype(DTYPES[datatype]).tobytes()
    tensor = {"name": "samples", "shape": values.shape, "datatype": datatype}
    head = json.dumps({"inputs": [tensor | {"parameters": {"binary_data_size": len(raw)}}]})
    _, clouds = tensors.decode(head.encode() + raw, str(len(head)), SETTINGS)
    assert clouds.sizes.tolist() == [values.shape[1]] * len(values)
    assert clouds.samples.tolist() == values.reshape(-1, values.shape[2]).tolist()


any_tensor = st.fixed_dictionaries(
    {
        "name": st.sampled_from(tensors.INPUTS),
        "shape": st.lists(st.sampled_from([1, 1, 2, 2, 0, 2**40]), min_size=1, max_size=3),
        "datatype": st.sampled_from(list(DTYPES)),
    },
    optional={
        "data": st.lists(numbers, max_size=4) | json_values(tricky_text),
        "parameters": st.fixed_dictionaries({"binary_data_size": st.sampled_from([2, 8, -1, "8"])}),
    },
)


@given(st.lists(any_tensor, max_size=3), st.binary(max_size=8), st.sampled_from([0, 0, 0, -1, 99]))
def test_any_tensors_give_sound_clouds_or_a_refusal(inputs, raw, slip):
    head = json.dumps({"inputs": inputs}).encode()
    with suppress(PwagpError):
        _, clouds = tensors.decode(head + raw, str(len(head) + slip), SETTINGS)
        assert np.isfinite(checked_clouds(clouds, None, SETTINGS).means).all()


@given(st.lists(st.binary(), min_size=1, max_size=3), st.text("aé€ ,\r\n-", min_size=1))
def test_a_form_gives_back_its_files_and_text(tmp_path_factory, contents, text):
    files = [("file", ("../Größe.csv", content)) for content in contents]
    request = httpx.Request("POST", "http://localhost", data={"target": text}, files=files)
    folder = tmp_path_factory.getbasetemp() / "form"
    fields, saved = parse_form(io.BytesIO(request.read()), request.headers["Content-Type"], folder)
    assert fields == {"target": text}
    assert [(name, path.parent, path.read_bytes()) for name, path in saved] == [
        ("../Größe.csv", folder, content) for content in contents
    ]
