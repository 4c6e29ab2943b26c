import numpy as np
import pytest
from scipy import optimize, stats
from sklearn.gaussian_process.kernels import RBF, Matern

from pwagp.distances.panels import cut
from pwagp.inference.likelihood import Likelihood
from pwagp.inference.newton import minimise
from pwagp.kernels.grams import DistanceGram, SumGram
from pwagp.kernels.radial import RADIAL_FUNCTIONS

ORACLES = {
    "gaussian": RBF,
    "matern52": lambda scales: Matern(scales, nu=2.5),
    "matern32": lambda scales: Matern(scales, nu=1.5),
    "matern12": lambda scales: Matern(scales, nu=0.5),
}


@pytest.mark.parametrize("n", [20, 150])
@pytest.mark.parametrize("profile", RADIAL_FUNCTIONS)
def test_the_likelihood_equals_scipys_and_its_gradient_equals_differences(profile, n):
    rng = np.random.default_rng(0)
    x, y, known, shape = rng.normal(size=(n, 2)), rng.normal(size=n), *rng.random((2, n))
    squares = (x.T[:, :, None] - x.T[:, None]) ** 2
    gram = SumGram([DistanceGram(cut(squares), profile), DistanceGram(cut(squares[:1]))])
    likelihood = Likelihood(gram, y, known, np.array([np.ones(n), shape]))
    theta = np.log([0.5, 2, 1.3, 0.125, 0.7, 0.1, 0.2])
    covariance = 1.3 * ORACLES[profile]([1, 0.5])(x) + 0.7 * RBF(2)(x[:, :1])
    covariance += np.diag(known + 0.1 + 0.2 * shape)

    assert likelihood.value(theta) == pytest.approx(
        -stats.multivariate_normal(cov=covariance).logpdf(y)
    )
    gradient, curvature = likelihood.derivatives()
    steps = 1e-5 * np.eye(len(theta))
    differences = [
        (likelihood.value(theta + h) - likelihood.value(theta - h)) / 2e-5 for h in steps
    ]
    np.testing.assert_allclose(gradient, differences, atol=1e-6)
    assert np.linalg.eigvalsh(curvature).min() > -1e-10


def test_a_singular_covariance_has_infinite_cost():
    gram = DistanceGram(cut(np.zeros((1, 3, 3))))
    assert Likelihood(gram, np.ones(3), np.zeros(3), np.zeros((1, 3))).value(np.zeros(3)) == np.inf


@pytest.mark.parametrize("seed", range(5))
def test_newton_finds_scipys_minimum_inside_a_box(seed):
    rng = np.random.default_rng(seed)
    matrix, target = rng.normal(size=(9, 5)), 4 * rng.normal(size=9)

    class Squares:
        def value(self, theta):
            self.residual = matrix @ theta - target
            return self.residual @ self.residual / 2

        def derivatives(self):
            return matrix.T @ self.residual, matrix.T @ matrix

    found = minimise(Squares(), np.zeros(5), -np.ones(5), np.ones(5), 1e-12)
    expected = optimize.lsq_linear(matrix, target, (-1, 1), method="bvls").x
    np.testing.assert_allclose(found.theta, expected, atol=1e-4)


def test_newton_gives_up_on_a_value_that_is_out_of_reach_and_on_no_other():
    class Quartic:
        """Each Newton step takes off about a third of θ, and the minimum is 0."""

        steps = 0

        def value(self, theta):
            self.theta = theta
            return float(theta[0] ** 4)

        def derivatives(self):
            self.steps += 1
            return 4 * self.theta**3, 12 * np.diag(self.theta**2)

    within, beyond, box = Quartic(), Quartic(), (np.array([-9.0]), np.array([9.0]))
    assert minimise(within, np.array([2.0]), *box, 1e-6, to_beat=0.01).value < 1e-5
    assert minimise(beyond, np.array([2.0]), *box, 1e-6, to_beat=-100).value > 1
    assert beyond.steps == 1
