import numpy as np
import pytest
import scoringrules
from scipy import stats

import pwagp
from pwagp.predictive.calibration import Calibration
from tests.core.support import wave

FIXED = {"amplitude": 1, "sigma": 8, "noise_variance": 0.004, "prior_mean": 0}


def bounds(calibration, level):
    return calibration.residual_at(stats.norm.ppf([(1 - level) / 2, (1 + level) / 2]))


@pytest.mark.parametrize("level", [0.2, 0.5, 0.9, 0.95])
@pytest.mark.parametrize("law", [stats.norm(scale=3), stats.t(2), stats.uniform(-1, 2)])
def test_intervals_hold_their_level_whatever_the_errors_distribution(law, level):
    draws = law.rvs((600, 29), random_state=0)
    ends = np.array([bounds(Calibration.of(errors, ""), level) for errors in draws])
    assert np.mean(np.diff(law.cdf(ends))) == pytest.approx(level, abs=0.01)


@pytest.mark.parametrize("law", [stats.expon(-1), stats.gumbel_l(), stats.norm()])
def test_each_tail_holds_its_own_share_of_skewed_errors(law):
    draws = law.rvs((100, 400), random_state=0)
    ends = np.array([bounds(Calibration.of(errors, ""), 0.9) for errors in draws])
    np.testing.assert_allclose(law.cdf(ends).mean(axis=0), [0.05, 0.95], atol=0.012)


def test_symmetric_errors_seldom_get_a_skewed_interval():
    draws = stats.t(5).rvs((200, 100), random_state=0)
    assert np.mean([abs(Calibration.of(errors, "").skewness) > 1e-6 for errors in draws]) < 0.1


def test_too_few_scores_give_a_model_based_interval_and_a_warning():
    few, enough = (pwagp.fit(*wave(n), "pwa").predict([0.5], 0.95) for n in (18, 19))
    assert "not calibrated at level 0.95: that takes 19" in few.warnings[0]
    assert 1.96 < (few.upper - few.mean) / few.std < 3
    assert enough.warnings == ()


def test_a_chance_beyond_all_the_held_out_residuals_gets_a_warning():
    model = pwagp.fit(*wave(30), "pwa")
    near, far = model.predict([0.5], quantiles=[0.9, 0.999]).quantiles[0]
    assert model.predict([0.5], threshold=near).warnings == ()
    assert "not calibrated within 0.016" in model.predict([0.5], threshold=far).warnings[0]


def test_scores_that_repeat_within_groups_count_as_one():
    groups = np.repeat(np.arange(12), 10)
    errors = np.random.default_rng(0).normal(size=120)
    assert Calibration.of(errors[groups], "", groups).effective == pytest.approx(12, abs=1)
    assert Calibration.of(errors, "", groups).effective > 60


@pytest.mark.parametrize("groups", [None, [0, 1, 2] * 4 + [3] * 7 + [4]])
def test_held_out_predictions_equal_fits_without_that_cloud_or_group(groups):
    clouds, y = wave()
    held_out = pwagp.fit(clouds, y, "pwa", FIXED, groups=groups).cross_validated()
    labels = np.arange(20) if groups is None else np.array(groups)
    for label in np.unique(labels):
        out = labels == label
        expected = pwagp.fit(clouds[~out], y[~out], "pwa", FIXED).predict(clouds[out])
        np.testing.assert_allclose(held_out.mean[out], expected.mean, atol=1e-9)
        np.testing.assert_allclose(held_out.std[out], expected.std, atol=1e-9)


def test_the_scores_of_a_plain_posterior_equal_scoringrules():
    model, (clouds, y) = pwagp.fit(*wave(), "pwa", FIXED), wave(50, seed=1)
    scores, p = model.evaluate(clouds, y, 0.8), model.predict(clouds, 0.8)
    assert scores.n == 50
    assert scores.rmse == pytest.approx(np.linalg.norm(p.mean - y) / np.sqrt(50))
    assert scores.crps == pytest.approx(scoringrules.crps_normal(y, p.mean, p.std).mean())
    assert scores.nlpd == pytest.approx(-stats.norm(p.mean, p.std).logpdf(y).mean())
    assert scores.mean_width == pytest.approx(np.mean(p.upper - p.lower))
    assert scores.coverage == np.mean((p.lower <= y) & (y <= p.upper))
    curve = scores.calibration_curve
    assert curve.coverage[curve.level == 0.8] == scores.coverage
    assert scores.warnings == ()


def test_the_log_transform_gives_the_log_normal_of_a_fit_to_log_y():
    (clouds, y), (queries, outcomes) = wave(), wave(9, seed=1)
    plain = {"calibration": "none"}
    logs = pwagp.fit(clouds, y - 16, "pwa", plain).predict(queries, threshold=-16)
    law, outcomes = stats.lognorm(logs.std, scale=np.exp(logs.mean)), np.exp(outcomes - 16)
    model = pwagp.fit(clouds, np.exp(y - 16), "pwa", plain | {"transform": "log"})
    got, scores = model.predict(queries, threshold=np.exp(-16)), model.evaluate(queries, outcomes)
    np.testing.assert_allclose([got.mean, got.std], [law.mean(), law.std()], rtol=1e-6)
    np.testing.assert_allclose([got.lower, got.upper], np.exp([logs.lower, logs.upper]), rtol=1e-6)
    np.testing.assert_allclose(got.probability_above, logs.probability_above, atol=1e-6)
    crps = scoringrules.crps_lognormal(outcomes, logs.mean, logs.std).mean()
    np.testing.assert_allclose(
        [scores.crps, scores.nlpd], [crps, -law.logpdf(outcomes).mean()], 1e-5
    )


def test_evaluating_on_training_clouds_gets_a_warning():
    clouds, y = wave()
    scores = pwagp.fit(clouds, y, "pwa").evaluate(clouds[3:, ::-1], y[3:])
    assert "17 of these 17 clouds are training clouds" in scores.warnings[0]


def test_recalibrating_restores_coverage_after_the_noise_grows_and_keeps_the_means():
    model, rng = pwagp.fit(*wave(40), "pwa"), np.random.default_rng(9)
    (clouds, y), (queries, outcomes) = wave(500, seed=1), wave(2000, seed=2)
    y, outcomes = y + rng.normal(0, 0.2, 500), outcomes + rng.normal(0, 0.2, 2000)
    fresh = model.recalibrate(clouds, y)
    assert model.evaluate(queries, outcomes).coverage < 0.5
    assert fresh.evaluate(queries, outcomes).coverage == pytest.approx(0.9, abs=0.035)
    np.testing.assert_array_equal(fresh.predict(queries).mean, model.predict(queries).mean)
    assert fresh.append([0.5], [0.1]).summary()["calibration"] == fresh.summary()["calibration"]


def test_recalibrating_on_the_training_clouds_is_refused():
    with pytest.raises(pwagp.InputError, match="are training clouds"):
        pwagp.fit(*wave(), "pwa").recalibrate(*wave())


def test_fresh_data_on_one_side_of_the_mean_get_a_warning_of_bias():
    model, (clouds, y) = pwagp.fit(*wave(60), "pwa"), wave(100, seed=1)
    assert model.recalibrate(clouds, y).warnings == ()
    for result in (model.recalibrate(clouds, y + 0.5), model.evaluate(clouds, y + 0.5)):
        assert "100% of these values of y lie above the prediction, by 0." in result.warnings[0]
