import contextlib
import re

import numpy as np
import pandas as pd
import pytest
from hypothesis import given
from hypothesis import strategies as st

import pwagp
from pwagp import InputError, as_clouds


def test_every_form_mixes_in_one_list():
    clouds = as_clouds(
        [
            [[0, 2], [2, 6]],
            [5, 6],
            {"samples": [[0, 0], [4, 8], [9, 9]], "weights": [3, 1, 0]},
            {"mean": [1, 2], "std": [0.5, 0]},
            {"mean": [-10, 2], "rel_std": 0.05},
            {"mean": (np.float32(1), np.int64(2)), "cov": [[4, 1], [1, 9]]},
        ]
    )
    np.testing.assert_allclose(clouds.means, [[1, 4], [5, 6], [1, 2], [1, 2], [-10, 2], [1, 2]])
    stds = [[1, 2], [0, 0], [3**0.5, 12**0.5], [0.5, 0], [0.5, 0.1], [2, 3]]
    np.testing.assert_allclose(clouds.stds, stds)
    np.testing.assert_allclose(clouds.covariances[:, 0, 1], [2, 0, 6, 0, 0, 1])


@pytest.mark.parametrize(("dimensions", "shape"), [(None, (3, 1)), (1, (3, 1)), (3, (1, 3))])
def test_a_flat_list_is_one_sample_only_where_the_dimension_says_so(dimensions, shape):
    assert as_clouds([[0.1, 0.2, 0.3]], dimensions).samples.shape == shape


def test_a_table_is_points_once_its_columns_are_named_and_ambiguous_before():
    table = pd.DataFrame({"a": [1.0, 2, 3], "b": [4, 5, 7]})
    assert pwagp.fit(table, table.b, "pwa", features=table.columns).features == ("a", "b")
    with pytest.raises(InputError, match="ambiguous"):
        as_clouds(table)


@pytest.mark.parametrize(
    ("cloud", "message"),
    [
        ([[1, float("nan")]], "clouds[1][0][1] is nan"),
        ([[1, 1e999]], "clouds[1][0][1] is inf"),
        ([[1, 10**400]], "clouds[1][0][1] is beyond"),
        ([[1, None]], "clouds[1][0][1] is null"),
        ([[True, 1]], "clouds[1][0][0] is true"),
        ([["1", 1]], "clouds[1][0][0] is '1'"),
        (np.ma.masked_equal([[1, 2]], 2), "clouds[1][0][1] is null"),
        ([[[1, 2]]], "clouds[1][0][0] is a list"),
        ([[1, 2], [3]], "clouds[1][1] is a list of 1 but"),
        ([], "clouds[1] is empty"),
        ([[1, 2, 3]], "clouds[1] has 3 dimension(s) where 2"),
        ({"samples": [[1, 2]] * 3, "weights": [1, 1]}, "clouds[1].weights has 2 entries for 3"),
        ({"samples": [[1, 2]] * 2, "weights": [1, -1]}, "clouds[1].weights[1] is -1"),
        ({"samples": [[1, 2]] * 2, "weights": [0, 0]}, "clouds[1].weights are all zero"),
        ({"sample": [[1, 2]]}, "did you mean 'samples'?"),
        ({"mean": [1, 2]}, "exactly one of std, cov and rel_std"),
        ({"mean": [1, 2], "std": [1, -2]}, "clouds[1].std[1] is -2"),
        ({"mean": [1, 2], "cov": [[1, 2], [2, 1]]}, "clouds[1].cov is not positive"),
        (
            {"mean": [1, 2], "cov": [[1e-20, 2e-20], [2e-20, 1e-20]]},
            "clouds[1].cov is not positive",
        ),
        ({"mean": [1, 2], "cov": [[1, 0], [0, -1]]}, "clouds[1].cov is not positive"),
        ({"mean": [1, 2], "cov": [[1, 0.5], [0, 1]]}, "clouds[1].cov is not symmetric"),
    ],
)
def test_a_bad_cloud_is_refused_by_its_place(cloud, message):
    with pytest.raises(InputError, match=re.escape(message)):
        as_clouds([[[0, 0]], cloud])


@pytest.mark.parametrize(
    ("arguments", "message"),
    [
        ({"y": [1, 2]}, "y has 2 entries for 3 clouds"),
        ({"y": [1, None, 3]}, "y[1] is null"),
        ({"y": [1e-200, 0, 0]}, "smaller unit"),
        ({"y_std": [1, -1, 1]}, "y_std[1] is -1"),
        ({"ids": [1, "b", 1.0]}, "ids[2] repeats '1'"),
        ({"groups": ["a", None, "b"]}, "groups[1] is null"),
        ({"outputs": ["a", "b"]}, "give a row of 2"),
        ({"method": "pwaa"}, "did you mean 'pwa'?"),
        ({"method": "pwa", "options": {"sigmas": 1}}, "did you mean 'sigma'?"),
        ({"method": "pwa", "options": {"sigma": [1, 2]}}, "options.sigma has 2 entries"),
        ({"options": {"p": 1}}, "options.p does not apply to method 'auto'"),
        ({"y": [1, 0, 2], "options": {"transform": "log"}}, "y[1] is 0"),
    ],
)
def test_a_bad_argument_of_fit_is_refused_by_its_place(arguments, message):
    with pytest.raises(InputError, match=re.escape(message)):
        pwagp.fit(**{"clouds": [1, 2, 3], "y": [1, 2, 3], **arguments})


KEYS = st.sampled_from(["samples", "weights", "mean", "std", "cov", "rel_std"])
JSON = st.recursive(
    st.floats() | st.integers() | st.none() | st.booleans() | st.text(max_size=2),
    lambda inner: st.lists(inner, max_size=3) | st.dictionaries(KEYS, inner, max_size=2),
)


@given(JSON, st.none() | st.integers(1, 3))
def test_any_json_is_either_refused_or_becomes_finite_clouds(value, dimensions):
    with contextlib.suppress(InputError):
        clouds = as_clouds(value, dimensions)
        assert np.isfinite([clouds.means, clouds.stds]).all()


SAMPLE = st.tuples(st.floats(-1e6, 1e6), st.floats(-1e6, 1e6), st.floats(1e-3, 1e3))


@given(st.lists(st.lists(SAMPLE, min_size=1, max_size=6), min_size=1, max_size=4))
def test_weighted_moments_equal_numpys(tables):
    tables = [np.array(table) for table in tables]
    clouds = as_clouds(
        [{"samples": t[:, :2].tolist(), "weights": t[:, 2].tolist()} for t in tables]
    )
    for i, table in enumerate(tables):
        samples, weights = table[:, :2], table[:, 2]
        np.testing.assert_allclose(clouds.means[i], np.average(samples, 0, weights), atol=1e-6)
        expected = np.cov(samples.T, aweights=weights, bias=True)
        np.testing.assert_allclose(clouds.covariances[i], expected, rtol=1e-6, atol=1e-3)
