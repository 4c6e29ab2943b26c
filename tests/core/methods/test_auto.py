import numpy as np
import ot
import pytest
import scoringrules
from sklearn.gaussian_process.kernels import RBF

import pwagp
from benchmarks.problems import PROBLEMS
from benchmarks.workloads import SCENARIOS, fit_baseline, measured
from pwagp.distances.columns import Columns
from pwagp.distances.nystrom import Nystrom, scattered
from pwagp.kernels.distance import DistanceKernel
from pwagp.kernels.sums import SumKernel
from pwagp.methods.auto.features import Embedding, Feature
from pwagp.methods.auto.pilot import PilotMean
from tests.core.support import wave


def embedded(kind, clouds, directions=((1.0,),)):
    clouds = pwagp.as_clouds(clouds)
    return Embedding(np.zeros(clouds.dimensions), (Feature(kind, np.array(directions), ""),))(
        clouds
    )


def crps_ratio(model, train, test, starts=1):
    mean, std = fit_baseline(train.means, train.y, starts).predict(test.means, return_std=True)
    baseline = scoringrules.crps_normal(test.y, mean, std).mean()
    return model.evaluate(test.clouds, test.y).crps / baseline


def test_location_and_quantiles_add_up_to_pots_distance():
    rng = np.random.default_rng(0)
    a, b, weights = rng.normal(size=6), rng.exponential(size=3), np.array([5, 3, 4]) / 12
    clouds = [a, {"samples": b, "weights": weights}]
    location, quantiles = (np.diff(embedded(k, clouds), axis=0) for k in ("location", "quantiles"))
    total = np.sum(location**2) + np.mean(quantiles**2)
    assert total == pytest.approx(ot.wasserstein_1d(a, b, v_weights=weights, p=2))


@pytest.mark.parametrize("kind", ["middle", "spread", "core width", "quantiles", "skew", "tails"])
def test_a_gaussian_embeds_as_its_samples_do(kind):
    samples = np.random.default_rng(0).normal(2, 0.5, 200_000)
    np.testing.assert_allclose(*embedded(kind, [samples, {"mean": 2, "std": 0.5}]), atol=0.02)


def test_the_correlation_term_is_the_spread_along_the_diagonals():
    cloud = np.random.default_rng(0).multivariate_normal([0, 5], [[1, 12], [12, 400]], 50)
    a, b = (cloud / cloud.std(axis=0)).T
    got = embedded("correlation", [cloud], np.eye(2))
    np.testing.assert_allclose(got, [np.std([a + b, a - b], axis=1) / 2**0.5], atol=2e-3)


@pytest.mark.parametrize(("place", "covariance"), [(0.0, 0.0), (0.7, 1e-3)])
def test_the_propagated_error_equals_monte_carlo_on_a_peak_and_on_a_slope(place, covariance):
    kernel = SumKernel((DistanceKernel(Columns.even(2), 1.0, np.ones(2)),))
    sketch = PilotMean.of(kernel, np.zeros((1, 3)), np.ones(1), np.eye(2), np.ones(2))
    cov, centre = np.array([[4e-3, covariance], [covariance, 1e-3]]), np.array([place, 0])
    draws = np.random.default_rng(0).multivariate_normal(centre, cov, 200_000)
    expected = np.mean((np.exp(-(draws**2).sum(axis=1)) - np.exp(-(place**2))) ** 2)
    got = sketch.squared_errors(np.append(centre, 0)[None], cov[None])[0]
    assert got == pytest.approx([expected], rel=0.06)


@pytest.mark.parametrize(
    ("name", "term", "limit"),
    [
        ("1D-Skew", "of x0", 0.4),
        ("Ackley-5D", "one kernel for each term", 0.7),
        ("shape only", "skew of x0", 0.4),
        ("correlation only", "correlation of x0 and x1", 0.4),
        ("heavy-tailed samples", "middle of x0", 0.85),
        ("ridge function", "fitted direction", 0.8),
    ],
)
def test_it_finds_what_the_output_depends_on_and_beats_a_gp_on_means(name, term, limit):
    train, test = (SCENARIOS | PROBLEMS)[name].draw(0)
    model = pwagp.fit(train.clouds, train.y)
    assert term in model.summary()["explanation"]
    assert crps_ratio(model, train, test) < limit


def test_idle_inputs_get_no_relevance():
    train, _ = PROBLEMS["9 of 12 inputs idle"].draw(0)
    shares = [
        entry["relevance"] for entry in pwagp.fit(train.clouds, train.y).summary()["relevance"]
    ]
    assert np.argsort(shares)[::-1][:3].tolist() == [0, 1, 2]
    assert sum(shares[3:]) < 0.01


def test_the_length_scale_is_in_the_users_unit():
    clouds, y = wave(60)
    (entry,) = pwagp.fit(1000 * clouds, y, features="depth").summary()["relevance"]
    # An RBF process of length scale ℓ has slopes of std(y) / ℓ, and sin 6x has 6 std(y).
    assert entry == {
        "feature": "depth",
        "relevance": 1,
        "length_scale": pytest.approx(167, rel=0.1),
    }


def test_quiet_and_noisy_rows_are_both_covered():
    held = []
    for seed in range(3):
        train, test = PROBLEMS["error bars"].draw(seed, 900)
        p = pwagp.fit(train.clouds, train.y).predict(test.clouds)
        order = np.argsort([cloud["std"] for cloud in test.clouds])
        held.append(((p.lower <= test.y) & (test.y <= p.upper))[order].reshape(3, -1).mean(axis=1))
    np.testing.assert_allclose(np.mean(held, axis=0), 0.9, atol=0.05)


def test_fewer_noisier_or_less_certain_readings_widen_the_interval():
    x = np.linspace(-1, 1, 40)
    model = pwagp.fit(x, 2 * x + np.random.default_rng(0).normal(0, 0.01, 40))
    queries = [0.0, [-0.1, 0.1] * 20, [-0.1, 0.1], [-0.2, 0.2], {"mean": 0, "std": 0.1}]
    point, many, few, noisy, stated = model.predict(queries).std
    assert point < many < few < noisy
    assert stated == pytest.approx(2 * 0.1, rel=0.25)


def test_noise_that_grows_with_the_output_widens_the_interval_there():
    rng = np.random.default_rng(0)
    x = rng.uniform(0, 1, 150)
    low, high = pwagp.fit(x, (0.2 + 2 * x) * rng.normal(1, 0.1, 150)).predict([0.1, 0.9]).std
    assert low == pytest.approx(0.04, rel=0.4)
    assert high == pytest.approx(0.2, rel=0.3)


@pytest.mark.parametrize("n", [40, 400])
def test_wild_outputs_do_not_bend_the_fit(n):
    clouds, y = wave(n)
    y[[7, 22]] = 100, -3
    model, (queries, truth) = pwagp.fit(clouds, y), wave(200, seed=1)
    assert model.summary()["outliers"][:2] == ["7", "22"]
    assert model.evaluate(queries, truth).rmse < 0.07


def test_groups_with_their_own_offsets_widen_the_interval_for_a_new_group():
    rng = np.random.default_rng(0)
    groups = np.repeat(np.arange(12), 8)
    x = (groups + rng.uniform(0, 1, 96)) / 12
    y = x + rng.normal(0, 0.3, 12)[groups] + rng.normal(0, 0.02, 96)
    grouped = pwagp.fit(x, y, groups=groups)
    assert grouped.evaluate().rmse > 0.2 > pwagp.fit(x, y).evaluate().rmse
    assert grouped.summary()["calibration"]["highest_level"] < 0.98


@pytest.mark.parametrize("most_explored", [850, 20])
def test_a_record_in_time_is_held_out_in_runs_and_a_scan_is_not(most_explored, monkeypatch):
    monkeypatch.setattr("pwagp.methods.auto.constants.MOST_EXPLORED", most_explored)
    rng = np.random.default_rng(0)
    t = np.arange(200)
    x = np.column_stack([np.sin(t / 11), np.cos(t / 17), np.sin(t / 7)])[:, None]
    y, order = x[:, 0, 0] + 0.3 * np.sin(t / 3) + rng.normal(0, 0.02, 200), rng.permutation(200)
    record, shuffled, scan = pwagp.fit(x, y), pwagp.fit(x[order], y[order]), pwagp.fit(t, y)
    said = ["in runs" in model.summary()["explanation"] for model in (record, shuffled, scan)]
    assert said == [True, False, False]
    assert record.evaluate().rmse > 2 * shuffled.evaluate().rmse


def test_mean_embeddings_have_the_inner_product_of_all_pairs_and_a_gaussians_closed_form():
    rng = np.random.default_rng(0)
    clouds, cov = (
        rng.uniform(-1, 1, (40, 1, 2)) + rng.normal(0, 0.5, (40, 30, 2)),
        [[0.3, 0.1], [0.1, 0.2]],
    )
    embed = Nystrom.of(scattered(pwagp.as_clouds(clouds)))
    features = embed(pwagp.as_clouds(clouds[:2]))
    assert features[0] @ features[1] == pytest.approx(RBF()(clouds[0], clouds[1]).mean(), abs=1e-4)
    draws = rng.multivariate_normal([0.2, 0], cov, 100_000)
    np.testing.assert_allclose(
        *embed(pwagp.as_clouds([draws, {"mean": [0.2, 0], "cov": cov}])), atol=3e-3
    )


def test_an_average_over_the_cloud_is_recognised_and_carries_over_to_a_gaussian():
    rng = np.random.default_rng(0)
    clouds = rng.uniform(-1, 1, (60, 1, 1)) + rng.uniform(0.1, 0.6, (60, 1, 1)) * rng.standard_t(
        8, (60, 15, 1)
    )
    model = pwagp.fit(clouds, np.sin(4 * clouds).mean(axis=(1, 2)) + rng.normal(0, 0.01, 60))
    assert "average of a function over each cloud" in model.summary()["explanation"]
    for each in (model, pwagp.Model.from_state(model.to_state())):
        got = each.predict([{"mean": 0.4, "std": 0.3}]).mean
        assert got == pytest.approx([np.sin(1.6) * np.exp(-0.72)], abs=0.015)


def test_many_weak_knobs_get_a_linear_kernel():
    rng = np.random.default_rng(0)
    x = rng.uniform(-1, 1, (400, 1, 12))
    y = x[:, 0] @ rng.normal(0, 0.15, 12) + rng.normal(0, 0.03, 400)
    y += np.sin(3 * x[:, 0, 0]) * x[:, 0, 1]
    model = pwagp.fit(x[:170], y[:170])
    assert "linear kernel" in model.summary()["explanation"]
    assert model.evaluate(x[170:], y[170:]).rmse < 0.04


@pytest.mark.parametrize("name", ["Greenland", "LCLS"])
def test_auto_beats_a_gp_on_means_and_holds_its_level_on_measured_data(real_data, name):
    train, test = measured(real_data, name)
    model = pwagp.fit(train.clouds, train.y, features=train.features, groups=train.groups)
    assert crps_ratio(model, train, test) < 1
    assert 0.85 <= model.evaluate(test.clouds, test.y).coverage <= 0.96


def test_folds_are_left_out_only_where_the_fitted_numbers_cannot_flatter():
    rng = np.random.default_rng(0)
    x = rng.uniform(-1, 1, (1500, 1, 1))
    y = np.sin(3 * x.ravel()) + rng.normal(0, 0.1, 1500)
    model = pwagp.fit(x[:1300], y[:1300])
    assert model.summary()["calibration"]["source"] == "leaving out one cloud"
    assert 0.85 <= model.evaluate(x[1300:], y[1300:]).coverage <= 0.95
    in_groups = pwagp.fit(x[:1300], y[:1300], groups=np.arange(1300) % 20)
    assert in_groups.summary()["calibration"]["source"] == "refitted folds"
