import numpy as np
import pytest

import pwagp
from pwagp.cost import Cost, afford
from tests.core.support import wave

EXACT = [
    "wgp",
    "swgp",
    "gwgp",
    "regular",
    "aggregated",
    "uigp",
    "kme",
    "mmd",
    "covariance",
    "nigp",
    "latent",
    "deep",
]


@pytest.fixture(scope="module")
def many_clouds():
    return pwagp.as_clouds(np.random.default_rng(0).normal(size=(50_000, 2, 2)))


@pytest.fixture(scope="module")
def large_clouds():
    return pwagp.as_clouds(np.random.default_rng(0).normal(size=(200, 2000, 2)))


@pytest.mark.parametrize("method", EXACT)
def test_fifty_thousand_clouds_are_refused_with_an_estimate_and_a_cheaper_method(
    method, many_clouds
):
    with pytest.raises(pwagp.TooCostlyError, match=r"about [\d,.]+ \w+ and [\d,.]+ [GT]B.*pwa"):
        pwagp.fit(many_clouds, many_clouds.means[:, 0], method)


@pytest.mark.parametrize(
    ("method", "options", "cheaper"),
    [
        ("wgp", {}, "'gaussian'"),
        ("kme", {}, "uigp"),
        ("mmd", {}, "uigp"),
        ("aggregated", {"variant": "pooled"}, "options.samples"),
    ],
)
def test_large_clouds_are_refused_by_methods_that_pair_their_samples(
    method, options, cheaper, large_clouds
):
    with pytest.raises(pwagp.TooCostlyError, match=cheaper):
        pwagp.fit(large_clouds, large_clouds.means[:, 0], method, options)


def test_the_cheaper_choice_runs(large_clouds):
    y = large_clouds.means[:, 0]
    assert (
        pwagp.fit(large_clouds, y, "wgp", {"transport": "gaussian"}).evaluate().rmse < y.std() / 2
    )


@pytest.mark.parametrize("method", EXACT)
def test_the_memory_limit_binds_a_fit_and_an_append(method):
    model = pwagp.fit(*wave(8), method)
    with pwagp.running(memory=1e5):
        with pytest.raises(pwagp.TooCostlyError, match=r"limit of 0\.1 MB"):
            pwagp.fit(*wave(100), method)
        with pytest.raises(pwagp.TooCostlyError, match="108 clouds"):
            model.append(*wave(100))


@pytest.mark.parametrize("method", ["wgp", "kme", "mmd"])
def test_a_query_that_would_take_too_long_is_refused(method, large_clouds):
    small = large_clouds.samples[:3000].reshape(30, 100, 2)
    options = {"max_seconds": 0.5, "amplitude": 1, "sigma": 1, "noise_variance": 1, "prior_mean": 0}
    model = pwagp.fit(
        small, np.arange(30), method, options | ({"bandwidth": 1} if method == "mmd" else {})
    )
    with pytest.raises(pwagp.TooCostlyError, match=r"0\.5 seconds"):
        model.predict(large_clouds)


def test_a_refusal_reads_as_a_sentence():
    with pytest.raises(pwagp.TooCostlyError) as refusal:
        afford("kme", {"max_seconds": 300}, Cost(12_345, 2.5e9), 2000, "use pwa")
    assert str(refusal.value) == (
        "method 'kme' would take about 3.4 hours and 2.5 GB on these 2,000 clouds, over the limit "
        "of 5 minutes; use pwa, or train with a higher options.max_seconds"
    )
