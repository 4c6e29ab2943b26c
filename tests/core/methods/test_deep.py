"""The deep GP against finite differences, SciPy's densities, scikit-learn and Monte Carlo."""

import numpy as np
import pytest
from numpy.testing import assert_allclose, assert_array_equal
from scipy import stats
from sklearn.gaussian_process import GaussianProcessRegressor
from sklearn.gaussian_process.kernels import RBF

import pwagp
from benchmarks.workloads import STEPPED
from pwagp.methods.deep.layers import Bound, Evidence, Propagation, prior_inputs

RATES = np.array([1.3, 0.7])


def random_model(n=12, m=5):
    rng = np.random.default_rng(0)
    roots, known_variance = rng.normal(0, 0.1, (n, 2, 2)), rng.uniform(0, 0.1, n)
    data = Evidence(rng.normal(size=(n, 2)), roots, rng.normal(size=n), known_variance)
    shapes = {"hidden_points": (m, 2), "hidden_log_rates": 2, "points": (m, 3), "log_rates": 3}
    shapes |= {"hidden_values": m, "hidden_log_noise": m, "log_amplitude": (), "log_noise": ()}
    shapes |= {"shifts": (n, 2), "log_widths": (n, 2)}
    return {key: rng.normal(0, 0.7, shape) for key, shape in shapes.items()}, data


@pytest.mark.parametrize("key", random_model()[0])
def test_the_gradient_matches_finite_differences(key):
    theta, data = random_model()
    steps = 1e-5 * np.eye(theta[key].size).reshape(theta[key].size, *theta[key].shape)
    up, down = (
        [Bound(theta | {key: theta[key] + h}, data).value for h in s] for s in (steps, -steps)
    )
    gradient = np.ravel(Bound(theta, data).gradient()[key])
    assert_allclose(gradient, np.subtract(up, down) / 2e-5, rtol=1e-5, atol=1e-7)


def shallow_model():
    """f ignores g, and has an inducing point at each of the exact inputs."""
    theta, data = random_model()
    theta |= prior_inputs(data.means) | {"log_rates": np.append(np.log(RATES), -30)}
    theta["points"] = np.column_stack([data.means, data.y])
    data = Evidence(data.means, 0 * data.roots, data.y, data.known_variance)
    kernel = np.exp(theta["log_amplitude"]) * RBF(1 / RATES)
    noise = np.exp(theta["log_noise"]) + data.known_variance
    gp = GaussianProcessRegressor(kernel, alpha=noise, optimizer=None).fit(data.means, data.y)
    return theta, data, gp


def test_without_its_hidden_layer_the_bound_is_scikit_learns_evidence_less_the_divergence_of_g():
    theta, data, gp = shallow_model()
    prior = RBF(np.exp(-theta["hidden_log_rates"]))(theta["hidden_points"])
    pseudo_noise = np.diag(np.exp(theta["hidden_log_noise"]))
    gain = prior @ np.linalg.inv(prior + pseudo_noise)
    mean, cov = gain @ theta["hidden_values"], prior - gain @ prior
    cross_entropy = np.trace(np.linalg.solve(prior, cov)) / 2
    cross_entropy -= stats.multivariate_normal(cov=prior).logpdf(mean)
    divergence = cross_entropy - stats.multivariate_normal(cov=cov).entropy()
    constant = len(data.y) * np.log(2 * np.pi) / 2
    expected = divergence - gp.log_marginal_likelihood_value_ - constant
    assert Bound(theta, data).value == pytest.approx(expected, abs=1e-6)


def test_a_held_out_prediction_is_scikit_learns_without_those_clouds():
    theta, data, gp = shallow_model()
    bound, rows = Bound(theta, data), np.arange(3)
    gp.set_params(alpha=gp.alpha[3:]).fit(data.means[3:], data.y[3:])
    mean, std = gp.predict(data.means[:3], return_std=True)
    assert_allclose(bound.moments(*bound.posterior(without=rows), rows), [mean, std**2], atol=1e-6)


def test_a_cloud_goes_through_both_layers_as_monte_carlo_carries_it():
    theta, _ = random_model()
    theta["hidden_log_noise"] -= 5
    rng, centre, root = np.random.default_rng(1), theta["hidden_points"][:1], 0.1 * np.eye(2)
    weights = rng.normal(0, 3, 5)
    hidden, output = (
        GaussianProcessRegressor(RBF(np.exp(-rates)), alpha=noise, optimizer=None)
        for rates, noise in [
            (theta["hidden_log_rates"], np.exp(theta["hidden_log_noise"])),
            (theta["log_rates"], 1e-10),
        ]
    )
    x = centre + rng.standard_normal((50_000, 2)) @ root
    hidden.fit(theta["hidden_points"], theta["hidden_values"])
    g = rng.normal(*hidden.predict(x, return_std=True))
    output.fit(theta["points"], np.linalg.cholesky(output.kernel(theta["points"])) @ weights)
    f = np.exp(theta["log_amplitude"] / 2) * rng.normal(
        *output.predict(np.c_[x, g], return_std=True)
    )
    nodes = Propagation(theta | prior_inputs(centre), centre, root[None])
    mean, variance = nodes.moments(weights, np.zeros((5, 5)))[:, 0]
    assert mean == pytest.approx(f.mean(), abs=0.05 * f.std())
    assert variance == pytest.approx(f.var(), rel=0.1)


def staircase(n, seed):
    rng = np.random.default_rng(seed)
    x = rng.uniform(0, 1, n)
    clouds = [{"mean": mean, "std": 0.003} for mean in rng.normal(x, 0.003)]
    return clouds, np.floor(3 * x) % 2 + rng.normal(0, 0.05, n)


def test_on_steps_it_beats_the_ordinary_gp_and_an_uncertain_input_matters_only_at_an_edge():
    deep, regular = (pwagp.fit(*staircase(100, 0), method) for method in ("deep", "regular"))
    scores = deep.evaluate(*staircase(500, 1))
    assert scores.crps < 0.85 * regular.evaluate(*staircase(500, 1)).crps
    assert scores.coverage >= 0.85
    plateau, edge = deep.predict([{"mean": x, "std": 0.03} for x in (0.5, 2 / 3)]).latent_std
    assert edge > 5 * plateau


def test_the_deep_start_wins_even_where_it_trails_the_shallow_one_at_first():
    train, test = STEPPED["three steps"].draw(5)
    deep, regular = (
        pwagp.fit(train.clouds, train.y, method).evaluate(test.clouds, test.y)
        for method in ("deep", "regular")
    )
    assert deep.crps < 0.85 * regular.crps


def test_two_fits_agree_bit_for_bit():
    clouds, y = staircase(20, 0)
    first, second = (pwagp.fit(clouds, y, "deep", {"steps": 8}).predict(clouds) for _ in range(2))
    assert_array_equal([first.mean, first.upper], [second.mean, second.upper])


def test_a_comparison_on_steps_ranks_it_above_the_ordinary_gp():
    methods = ["regular", {"method": "deep", "options": {"steps": 20, "inducing_points": 16}}]
    ranking = pwagp.compare(*staircase(80, 0), methods, folds=3).ranking
    assert [row.method for row in ranking] == ["deep", "regular"]
