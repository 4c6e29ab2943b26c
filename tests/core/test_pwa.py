import numpy as np
import pytest
from scipy import optimize, stats
from sklearn.gaussian_process import GaussianProcessRegressor
from sklearn.gaussian_process.kernels import RBF, ConstantKernel, WhiteKernel

import pwagp
from benchmarks.workloads import measured
from tests.core.support import pot_powers, ragged, wave

FIXED = {"amplitude": 1.7, "sigma": [0.9, 2.5], "noise_variance": 0.03, "prior_mean": 0.4}


@pytest.mark.parametrize("p", [1, 1.5, 2])
def test_the_posterior_equals_a_dense_solve_on_pots_distances(p):
    train, test = ragged(14, 2, 0), ragged(5, 2, 1)
    y = np.random.default_rng(2).normal(size=14)

    def kernel(left, right):
        return 1.7 * np.exp(-np.tensordot(FIXED["sigma"], pot_powers(left, right, p), 1))

    cross = kernel(test, train)
    solved = np.linalg.solve(kernel(train, train) + 0.03 * np.eye(14), cross.T).T
    latent = 1.7 - (solved * cross).sum(axis=1)
    mean, std = 0.4 + solved @ (y - 0.4), np.sqrt(latent + 0.03)

    got = pwagp.fit(train, y, "pwa", {"p": p, "calibration": "none", **FIXED}).predict(test, 0.8)
    np.testing.assert_allclose([got.mean, got.std], [mean, std], atol=1e-9)
    np.testing.assert_allclose(got.latent_std, np.sqrt(latent), atol=1e-9)
    np.testing.assert_allclose(
        [got.lower, got.upper], stats.norm.interval(0.8, mean, std), atol=1e-9
    )


def test_one_sample_clouds_give_scikit_learns_posterior():
    rng = np.random.default_rng(0)
    x, queries, y = rng.normal(size=(30, 2)), rng.normal(size=(7, 2)), rng.normal(size=30)
    kernel = ConstantKernel(1.7) * RBF((2 * np.array(FIXED["sigma"])) ** -0.5) + WhiteKernel(0.03)
    oracle = GaussianProcessRegressor(kernel, alpha=0, optimizer=None).fit(x, y - 0.4)
    mean, std = oracle.predict(queries, return_std=True)

    got = pwagp.fit(x[:, None], y, "pwa", FIXED).predict(queries)
    np.testing.assert_allclose([got.mean, got.std], [mean + 0.4, std], atol=1e-9)


@pytest.mark.parametrize("n", [50, 300])
def test_the_search_reaches_scikit_learns_best_likelihood(n):
    rng = np.random.default_rng(n)
    x = rng.uniform(-1, 1, (n, 2))
    y = np.sin(3 * x[:, 0]) * np.cos(2 * x[:, 1]) + rng.normal(0, 0.1, n)
    kernel = ConstantKernel() * RBF([1, 1]) + WhiteKernel(0.1)
    oracle = GaussianProcessRegressor(kernel, alpha=0).fit(x, y - y.mean())

    found = pwagp.fit(x[:, None], y, "pwa").summary()["hyperparameters"]
    lengths = (2 * np.array(found["sigma"])) ** -0.5
    ours = oracle.log_marginal_likelihood(
        np.log([found["amplitude"], *lengths, found["noise_variance"]])
    )
    assert ours > oracle.log_marginal_likelihood_value_ - 0.1


def test_a_fixed_hyperparameter_stays_and_the_rest_are_fitted_around_it():
    clouds, y = wave()
    squared = pot_powers(*[[{"samples": c, "weights": np.ones(10)} for c in clouds]] * 2, 2)[0]

    def loss(log_sigma):
        covariance = 2 * np.exp(-np.exp(log_sigma) * squared) + 0.01 * np.eye(20)
        return -stats.multivariate_normal(np.zeros(20), covariance).logpdf(y)

    options = {"amplitude": 2, "noise_variance": 0.01, "prior_mean": 0}
    found = pwagp.fit(clouds, y, "pwa", options).summary()["hyperparameters"]
    best = optimize.minimize_scalar(loss, bounds=(-2, 5))
    assert found == {"p": 2, **options, "sigma": [pytest.approx(np.exp(best.x), rel=0.02)]}


def test_reported_hyperparameters_reproduce_the_fit_as_options():
    clouds, y = wave()
    model = pwagp.fit(clouds, y, "pwa", {"p": 1, "calibration": "none"})
    again = pwagp.fit(clouds, y, "pwa", model.summary()["hyperparameters"])
    assert again.predict([0.3]).to_dict() == model.predict([0.3]).to_dict()


@pytest.mark.parametrize("p", [0.5, 3])
def test_an_order_outside_one_to_two_is_refused_with_the_reason(p):
    with pytest.raises(pwagp.InputError, match=r"options\.p is .*positive definite"):
        pwagp.fit(*wave(), "pwa", {"p": p})


@pytest.mark.parametrize(("name", "limit"), [("Greenland", 0.95), ("LCLS", 0.0033)])
def test_pwa_is_accurate_on_measured_data(real_data, name, limit):
    train, test = measured(real_data, name)
    model = pwagp.fit(train.clouds, train.y, "pwa", features=train.features, groups=train.groups)
    assert model.evaluate(test.clouds, test.y).rmse <= limit
