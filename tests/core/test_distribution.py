"""Every answer comes from one distribution, which keeps to the output's own scale."""

import numpy as np
import pytest
import scoringrules
from scipy import stats

import pwagp
from pwagp.predictive.variance import fit_variance

LEVELS = (np.arange(1000) + 0.5) / 1000


def draw(kind, n, seed):
    rng = np.random.default_rng(seed)
    x, z = rng.uniform(-1, 1, n), rng.standard_normal(n)
    return x, {
        "plain": np.sin(3 * x) + 0.1 * z,
        "positive": 5 + np.sin(3 * x) + 0.1 * z,
        "rounded": np.round(2 * np.sin(3 * x) + 0.3 * z),
        "skewed": np.sin(3 * x) + 0.2 * rng.exponential(size=n) - 1,
        "proportional": np.exp(3 * x + 0.3 * z),
        "lost": (np.abs(x) < 0.5) * (1 + 0.2 * x + 0.03 * z),
        "saturated": np.clip(2 * x + 0.1 * z, -1.5, 1),
        "banded": x + (0.02 + 0.3 * np.exp(-((x / 0.25) ** 2))) * z,
    }[kind]


@pytest.fixture(scope="module")
def model_of():
    models = {}

    def fitted(kind, method="auto"):
        if (kind, method) not in models:
            models[kind, method] = pwagp.fit(*draw(kind, 240, 0), method)
        return models[kind, method]

    return fitted


@pytest.mark.parametrize(
    ("kind", "method"),
    [("skewed", "pwa"), *((k, "auto") for k in ("skewed", "proportional", "lost", "saturated"))],
)
def test_interval_probability_and_scores_agree_with_the_quantiles(model_of, kind, method):
    model, (x, y) = model_of(kind, method), draw(kind, 30, 1)
    p, scores = model.predict(x, 0.799, quantiles=LEVELS, threshold=0.5), model.evaluate(x, y)
    assert (np.diff(p.quantiles) >= 0).all()
    np.testing.assert_allclose([p.lower, p.upper], p.quantiles[:, [100, 899]].T, rtol=1e-9)
    np.testing.assert_allclose(p.probability_above, (p.quantiles > 0.5).mean(axis=1), atol=1e-3)
    expected = scoringrules.crps_quantile(y, p.quantiles, LEVELS).mean()
    assert scores.crps == pytest.approx(expected, rel=3e-3)
    np.testing.assert_array_less(np.abs(p.mean - p.quantiles.mean(axis=1)), 0.15 * p.std + 1e-3)
    restored = pwagp.Model.from_state(model.to_state()).predict(x, quantiles=LEVELS)
    np.testing.assert_allclose(restored.quantiles, p.quantiles, rtol=1e-9, atol=1e-12)


@pytest.mark.parametrize("kind", ["skewed", "proportional", "lost"])
def test_nlpd_is_from_the_slope_of_the_probability_or_from_its_jump(model_of, kind):
    model = model_of(kind)
    for x, y in zip(*draw(kind, 6, 2), strict=True):
        below, above = (
            model.predict([x], threshold=y + h).probability_above for h in (-1e-7, 1e-7)
        )
        expected = -np.log((below - above)[0] / (2e-7 if y else 1))
        assert model.evaluate([x], [y]).nlpd == pytest.approx(expected, abs=1e-3)


@pytest.mark.parametrize("method", ["auto", "pwa", "regular"])
def test_skewed_errors_get_equal_tails(model_of, method):
    x, y = draw("skewed", 3000, 1)
    p = model_of("skewed", method).predict(x)
    np.testing.assert_allclose([np.mean(y < p.lower), np.mean(y > p.upper)], 0.05, atol=0.03)
    assert "skewed to the high side" in model_of("skewed", method).summary()["explanation"]


def test_errors_in_proportion_get_the_logarithm_and_the_log_normals_quantiles(model_of):
    model, x = model_of("proportional"), np.array([-0.8, 0, 0.8])
    assert "logarithm" in model.summary()["explanation"]
    expected = stats.lognorm(0.3, scale=np.exp(3 * x)[:, None]).ppf([0.05, 0.5, 0.95])
    np.testing.assert_allclose(
        model.predict(x, quantiles=[0.05, 0.5, 0.95]).quantiles, expected, 0.12
    )


@pytest.mark.parametrize("kind", ["plain", "positive", "rounded"])
def test_no_warp_or_limit_is_invented(model_of, kind):
    explanation = model_of(kind).summary()["explanation"]
    assert not any(word in explanation for word in ("modelled by", "piles"))


def test_a_lost_beam_is_exactly_zero_and_no_extrapolation(model_of):
    p = model_of("lost").predict([-0.9, 0, 0.9], threshold=0)
    assert p.lower[::2].tolist() == p.upper[::2].tolist() == [0, 0]
    np.testing.assert_allclose(
        [p.lower[1], p.upper[1]], stats.norm(1, 0.03).interval(0.9), atol=0.02
    )
    np.testing.assert_allclose(p.probability_above, [0, 1, 0], atol=0.01)
    assert not p.extrapolating.any()


def test_a_saturated_output_keeps_to_both_its_limits_and_a_value_beyond_refits(model_of):
    model = model_of("saturated")
    p = model.predict(np.linspace(-1, 1, 50), 0.999)
    assert (p.lower.min(), p.upper.max()) == (-1.5, 1)
    assert model.append([0.9, 0], [1, 0.05]).predict([0.9]).upper == [1]
    assert "no longer keep to the scale and limits" in model.append([0.9], [1.8]).warnings[0]
    with pytest.raises(pwagp.InputError, match="leave refit out"):
        model.append([0.9], [1.8], refit=False)


@pytest.mark.parametrize("method", ["auto", "pwa"])
def test_stated_bounds_hold_for_each_output(method):
    x, y = draw("plain", 30, 0)
    bounds = [[y.min(), None], [None, y.max()]]
    p = pwagp.fit(x, np.column_stack([y, y]), method, {"bounds": bounds}).predict(x, 0.9999)
    assert p.lower[:, 0].min() == y.min() > p.lower[:, 1].min()
    assert p.upper[:, 1].max() == y.max() < p.upper[:, 0].max()


@pytest.mark.parametrize(
    ("bounds", "message"),
    [
        ([0, None], r"y\[\d+\] is -.*options.bounds"),
        ([1, -1], "lower one first"),
        ([0], "a pair"),
        ([[0, 1]] * 2, "a pair"),
        (["a", 1], "give a number"),
    ],
)
def test_bad_bounds_are_refused_with_the_cause(bounds, message):
    with pytest.raises(pwagp.InputError, match=message):
        pwagp.fit(*draw("plain", 30, 0), options={"bounds": bounds})


@pytest.mark.parametrize(("quantiles", "message"), [([], "0 entries"), ([0.5, 95], r"\[1\] is 95")])
def test_bad_quantiles_are_refused_with_the_cause(model_of, quantiles, message):
    with pytest.raises(pwagp.InputError, match=message):
        model_of("plain").predict([0], quantiles=quantiles)


def test_recalibrating_a_warped_output_keeps_its_means(model_of):
    model, (x, y) = model_of("proportional"), draw("proportional", 100, 3)
    fresh = model.recalibrate(x, y * np.random.default_rng(0).lognormal(0, 0.5, 100))
    np.testing.assert_array_equal(fresh.predict(x).mean, model.predict(x).mean)


def test_noise_that_peaks_mid_range_is_followed_and_a_plain_model_is_warned(model_of):
    x, y = draw("banded", 900, 1)
    np.testing.assert_allclose(
        model_of("banded").predict([-0.8, 0, 0.8]).std, [0.02, 0.32, 0.02], 0.4
    )
    models = [model_of("banded"), *(pwagp.fit(*draw("banded", 240, seed)) for seed in (2, 3, 4))]
    grid = np.linspace(-1, 1, 90)
    law = stats.norm(grid, 0.02 + 0.3 * np.exp(-((grid / 0.25) ** 2)))
    held = [law.cdf(p.upper) - law.cdf(p.lower) for p in (m.predict(grid) for m in models)]
    np.testing.assert_allclose(np.reshape(held, (4, 3, -1)).mean(axis=(0, 2)), 0.9, atol=0.04)
    p, plain = model_of("banded", "pwa").predict(x), model_of("banded", "pwa").evaluate(x, y)
    held = ((p.lower <= y) & (y <= p.upper))[np.argsort(x)].reshape(3, -1).mean(axis=1)
    np.testing.assert_allclose(plain.coverage_by_third.inputs, [held])
    assert (
        f"hold only {held[1]:.0%} of these values of y in the middle third of" in plain.warnings[-1]
    )


def test_the_variance_function_finds_its_driver_and_is_not_bent_by_one_outlier():
    rng = np.random.default_rng(0)
    x, z = rng.uniform(-1, 1, (1000, 4)), rng.standard_normal(1000)
    function, _ = fit_variance(x, z * np.exp(np.sin(3 * x[:, 2])), np.ones(1000), 0, None)
    assert set(function.covariates) == {2}
    assert np.std(np.log(function(x)) - 2 * np.sin(3 * x[:, 2])) < 0.25
    z[0] = 1000
    assert fit_variance(x, z, np.ones(1000), 0, None)[0].covariates == ()


def test_one_value_near_zero_does_not_blow_up_the_upper_tail_of_a_log():
    x, y = draw("proportional", 60, 0)
    model = pwagp.fit(x, y, "pwa", {"transform": "log"}).append([0.0], [1e-9], refit=False)
    assert model.predict([0.8], 0.99).upper < 20 * np.exp(2.4)  # its mirror image is 1e10
    assert "far out on its warped scale" in pwagp.fit(x, y).append([0.0], [1e-9]).warnings[0]


def test_an_input_that_only_decides_whether_the_beam_is_lost_has_a_short_length_scale():
    rng = np.random.default_rng(0)
    x = rng.uniform(-1, 1, (80, 1, 2))
    y = (np.abs(x[:, 0, 0]) < 0.5) * (2 + x[:, 0, 1] + rng.normal(0, 0.03, 80))
    assert pwagp.fit(x, y).summary()["relevance"][0]["length_scale"] < 1


@pytest.mark.parametrize("kind", ["plain", "proportional", "lost", "saturated"])
def test_the_interval_of_a_tolerance_is_that_of_draws_at_the_clouds_samples(model_of, kind):
    samples, weights = [0.4, 0.48, 0.52], [0.5, 0.3, 0.2]
    got = model_of(kind).predict([{"samples": samples, "weights": weights}], tolerance=True)
    draws = model_of(kind).predict(samples, draws=400_000).draws
    mixture = np.random.default_rng(0).choice(3, len(draws), p=weights).choose(draws.T)
    ends = np.ravel([got.tolerance.lower, got.tolerance.upper])
    assert ((mixture[:, None] < ends).mean(axis=0) < [0.052, 0.952]).all()
    assert ((mixture[:, None] <= ends).mean(axis=0) > [0.048, 0.948]).all()
    assert got.tolerance.mean == pytest.approx(mixture.mean(), abs=0.01 * mixture.std())
