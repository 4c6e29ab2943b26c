"""All the views of one posterior agree with each other, and with the truth."""

import tracemalloc

import numpy as np
import pytest
from scipy import stats

import pwagp
from pwagp.estimator import CloudRegressor

LINKS = {
    "plain": (lambda f, z: f + 0.5 * z, {}),
    "skewed": (lambda f, z: f + 0.3 * np.exp(z), {}),
    "log": (lambda f, z: np.exp(f + 0.6 * z), {"transform": "log"}),
    "root": (lambda f, z: (3 + f + 0.5 * z) ** 2, {"transform": "auto"}),
    "bounded": (lambda f, z: stats.norm.cdf(f + z), {"bounds": [0, 1]}),
    "censored": (lambda f, z: np.maximum(f + 0.5 * z, 0), {"bounds": [0, None]}),
    "two masses": (lambda f, z: np.clip(f + 0.5 * z, -0.7, 0.8), {"bounds": [-0.7, 0.8]}),
    "log and mass": (
        lambda f, z: np.minimum(np.exp(f + 0.6 * z), 3),
        {"transform": "log", "bounds": [None, 3]},
    ),
}


@pytest.mark.parametrize("link", LINKS)
@pytest.mark.parametrize("method", ["auto", "pwa", "regular", "kme", "swgp"])
def test_all_views_agree(method, link):
    (measure, options), count = LINKS[link], 40_000
    rng = np.random.default_rng([*method.encode(), *link.encode()])
    x = rng.uniform(-1, 1, (80, 1, 1)) + rng.normal(0, 0.02, (80, 3, 1))
    y = measure(np.sin(3 * x).mean(axis=(1, 2)), rng.standard_normal(80))
    queries = rng.uniform(-1.3, 1.3, (5, 1, 1)) + rng.normal(0, 0.02, (5, 3, 1))
    weights, regressor = rng.dirichlet(np.ones(5)), CloudRegressor(method, options).fit(x, y)
    asked = {"covariance": True, "draws": count, "average": weights, "tolerance": True}
    p = regressor.model_.predict(queries, quantiles=[1e-4, 1 - 1e-4], **asked)
    samples = regressor.sample_y(queries, count).T

    for values, std in ((p.draws, p.latent_std), (samples, p.std)):
        assert_within_chance(values, p.mean)
        assert_within_chance((values - p.mean) ** 2, std**2)
    products = (p.draws - p.mean)[:, :, None] * (p.draws - p.mean)[:, None]
    assert_within_chance(products, p.latent_cov)
    np.testing.assert_allclose(p.latent_cov.diagonal(), p.latent_std**2, 1e-5, 1e-15)
    assert (p.latent_std <= p.std).all()

    averages = p.draws @ weights
    assert p.average.mean == pytest.approx(weights @ p.mean)
    assert p.average.std**2 == pytest.approx(weights @ p.latent_cov @ weights)
    below = (averages[:, None] < [p.average.lower, p.average.upper]).mean(axis=0)
    np.testing.assert_allclose(below, [0.05, 0.95], atol=0.012)

    lower, upper = options.get("bounds", (None, None))
    lower = 0 if "log" in link else lower
    ends = [
        getattr(part, end) for part in (p, p.average, p.tolerance) for end in ("lower", "upper")
    ]
    for values in (p.mean, p.quantiles, p.draws, samples, *ends):
        assert lower is None or np.min(values) >= lower
        assert upper is None or np.max(values) <= upper


def assert_within_chance(values, expected):
    """Five standard errors, and a little for values that are too rare to be drawn."""
    margin = 5 * values.std(axis=0) / len(values) ** 0.5 + 1e-3 * np.abs(expected).max()
    np.testing.assert_array_less(np.abs(values.mean(axis=0) - expected), margin)


@pytest.mark.parametrize("link", ["log", "censored"])
def test_the_average_over_many_clouds_is_that_of_their_draws(link):
    rng, (measure, options) = np.random.default_rng(0), LINKS[link]
    x = rng.uniform(-1, 1, 80)
    model = pwagp.fit(x, measure(np.sin(3 * x), rng.standard_normal(80)), "pwa", options)
    p = model.predict(np.linspace(-1, 1, 700), average=True, draws=5000)
    averages = p.draws.mean(axis=1)
    assert p.average.std == pytest.approx(averages.std(), rel=0.1)
    expected = np.quantile(averages, [0.05, 0.95])
    np.testing.assert_allclose(
        [p.average.lower, p.average.upper], expected, atol=0.3 * p.average.std
    )


@pytest.mark.parametrize(
    ("law", "options"),
    [(stats.gamma(0.5, scale=2), {"transform": "log"}), (stats.lognorm(0.8, -1), {})],
)
def test_skewed_noise_leaves_the_mean_and_the_std_true(law, options):
    found, x = [], np.linspace(0, 1, 300)
    for rng in map(np.random.default_rng, range(8)):
        p = pwagp.fit(x, law.rvs(300, rng), options=options).predict(x)
        found.append([p.mean.mean(), p.std.mean()])
    np.testing.assert_allclose(
        np.mean(found, axis=0), [law.mean(), law.std()], atol=0.2 * law.std()
    )


def test_one_false_reading_moves_neither_the_mean_nor_the_std():
    x, noise = np.linspace(0, 1, 80), np.random.default_rng(0).normal(0, 0.1, 80)
    p = pwagp.fit(x, x + noise + 8 * (np.arange(80) == 30)).predict(x)
    assert np.mean(p.mean - x) == pytest.approx(noise.mean(), abs=0.02)
    assert p.std.mean() == pytest.approx(noise.std(), rel=0.2)


def test_the_average_of_one_cloud_is_its_own_draws_and_stays_positive():
    rng = np.random.default_rng(0)
    x = rng.uniform(0, 1, 150)
    y = np.exp(2 * np.sin(5 * x) + rng.normal(0, 0.1, 150))
    p = pwagp.fit(x, y, options={"transform": "log"}).predict([1.35], average=True, draws=100_000)
    assert p.average.std == pytest.approx(p.latent_std[0])
    assert np.mean(p.draws < p.average.lower) == pytest.approx(0.05, abs=0.012)


def test_shots_lost_at_random_are_noise_and_the_average_has_the_standard_error():
    ratios = []
    for rng in map(np.random.default_rng, range(5)):
        y = np.where(rng.random(300) < 0.3, 0, rng.normal(10, 0.1, 300))
        p = pwagp.fit(rng.uniform(0, 1, 300), y).predict(np.linspace(0, 1, 200), average=True)
        ratios.append(p.average.std / stats.sem(y))
    assert np.median(ratios) == pytest.approx(1, abs=0.15)


def test_a_true_bound_does_not_bias_the_mean():
    means, grid = [], np.linspace(0, 1, 200)
    for rng in map(np.random.default_rng, range(10)):
        x = rng.uniform(0, 1, 300)
        y = np.maximum(np.sin(6 * x) + rng.normal(0, 0.5, 300), 0)
        means.append(pwagp.fit(x, y, "pwa", {"bounds": [0, None]}).predict(grid).mean)
    z = np.sin(6 * grid) / 0.5
    censored_normal = 0.5 * (z * stats.norm.cdf(z) + stats.norm.pdf(z))
    assert np.mean(means) == pytest.approx(censored_normal.mean(), abs=0.02)


def test_a_known_error_widens_a_warped_output_about_its_mean():
    rng = np.random.default_rng(0)
    x = rng.uniform(0, 1, 60)
    model = pwagp.fit(x, np.exp(3 * np.sin(5 * x) + rng.normal(0, 0.1, 60)))
    exact, rough = model.predict([0.9]), model.predict([0.9], y_std=1, threshold=-1)
    assert "logarithm" in model.summary()["explanation"]
    assert (rough.mean, rough.latent_std) == (exact.mean, exact.latent_std)
    assert rough.std == pytest.approx(np.hypot(exact.std, 1))
    assert rough.upper - rough.lower == pytest.approx(2 * 1.645, rel=0.25)
    assert rough.probability_above == pytest.approx(stats.norm.sf(-1, exact.mean), abs=0.07)


def test_a_few_rough_readings_do_not_raise_the_mean_of_a_logarithm():
    rng, x = np.random.default_rng(0), np.linspace(0, 1, 60)
    y, errors = np.exp(np.sin(5 * x) + rng.normal(0, 0.1, 60)), np.where(np.arange(60) % 10, 0, 1e3)
    model = pwagp.fit(x, y, options={"transform": "log"}, y_std=errors)
    ratios = model.predict(x, y_std=0).mean / np.exp(np.sin(5 * x) + 0.1**2 / 2)
    assert ratios.mean() == pytest.approx(1, abs=0.05)


@pytest.mark.parametrize("seed", range(3))
def test_a_vanishing_known_error_changes_no_quantile(seed):
    rng, x = np.random.default_rng(seed), np.linspace(0, 1, 60)
    model = pwagp.fit(
        x, np.exp(2 * np.sin(5 * x) + rng.normal(0, 2, 60)), options={"transform": "log"}
    )
    np.testing.assert_allclose(model.predict(x, y_std=1e-9).lower, model.predict(x).lower, 1e-6)


def test_with_two_groups_the_expectation_is_no_less_certain_than_a_measurement():
    rng, x, groups = np.random.default_rng(0), np.linspace(0, 1, 60), np.arange(60) % 2
    model = pwagp.fit(x, np.sin(5 * x) + rng.normal(0.3 * groups, 0.1), groups=groups)
    p = model.predict([0.3], average=True)
    assert p.average.upper - p.average.lower < 1.3 * (p.upper - p.lower)


@pytest.mark.parametrize(
    ("asked", "words"),
    [
        ({"covariance": True}, "for 500 clouds and 8 output"),
        ({"draws": 1000}, "for 500 clouds and 8 output"),
        ({"quantiles": np.full(1000, 0.5)}, "1000 quantiles of 500 clouds"),
    ],
)
def test_the_limit_on_memory_counts_the_outputs(asked, words):
    x = np.linspace(0, 1, 500)
    eight, one = (pwagp.fit(x[::50], np.outer(x[::50], np.ones(k)), "pwa") for k in (8, 1))
    with pwagp.running(memory=5e7):
        assert len(one.predict(x, **asked).mean) == 500
        with pytest.raises(pwagp.TooCostlyError, match=words):
            eight.predict(x, **asked)


def test_gaussians_with_many_levels_are_predicted_in_batches():
    x = np.column_stack([np.linspace(0, 1, 100), np.arange(100)])
    fixed = {"amplitude": 1, "sigma": 1, "noise_variance": 0.01, "prior_mean": 0}
    model = pwagp.fit(x[:, None], x[:, 0], "regular", fixed | {"categorical": ["x1"]})
    queries = pwagp.as_clouds([{"mean": x[i % 100], "std": [0.1, 0]} for i in range(4000)])
    tracemalloc.start()
    try:
        mean, peak = model.predict(queries).mean, tracemalloc.get_traced_memory()[1]
    finally:
        tracemalloc.stop()
    assert peak < 4000 * 102**2 * 8 / 2
    np.testing.assert_allclose(mean[-100:], model.predict(queries.take(range(100))).mean)
    with pwagp.running(memory=1e8), pytest.raises(pwagp.TooCostlyError, match="inputs and levels"):
        model.predict(queries, average=True)
