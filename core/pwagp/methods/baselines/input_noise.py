"""GPs on true inputs that are known only to within a Gaussian error, linearised about a guess.

For a true input x ~ N(m, C), a guess u and the slope g of the function there, the output is about
f(u) + gᵀ(x − u) + noise. With x integrated out, y − gᵀ(m − u) is an observation of f(u) whose noise
has a further variance gᵀCg. Keeping u = m is the noisy-input GP of McHutchon and Rasmussen (2011).
Moving u to the posterior mean of x as well is Gauss-Newton on the joint mode of f and the inputs.
"""

from dataclasses import replace
from functools import partial

import numpy as np

from pwagp.cost import Cost, afford, algebra, covariances
from pwagp.data.clouds import Clouds
from pwagp.data.quadrature import symmetric_roots
from pwagp.data.training import Training, TrainingSet
from pwagp.distances.columns import Columns, Rows
from pwagp.inference import folds
from pwagp.inference.moments import Moments
from pwagp.inference.search import Fixed, search
from pwagp.inference.solvers.exact import ExactSolution
from pwagp.kernels.distance import DistanceKernel
from pwagp.kernels.grams import DistanceGram
from pwagp.methods import single_kernel
from pwagp.methods.base import TEN_FOLDS, FitResult, Predictor
from pwagp.methods.baselines import regular
from pwagp.methods.single_kernel import TOO_MANY, fit_result
from pwagp.runtime import stage
from pwagp.types import Floats, Ints, Options, Plain

_SEARCHES = 3
_SLOPE_STEPS = 4
_DAMPING = 0.5


def location_errors(clouds: Clouds) -> Floats:
    """(n, d, d). C: the covariance of a Gaussian, or the squared standard error of a mean."""
    spare = clouds.readings - 1
    shares = np.where(clouds.is_gaussian, 1.0, 1 / np.where(spare > 1e-12, spare, np.inf))
    return clouds.covariances * shares[:, None, None]


class NoisyInputGP(Predictor):
    """The class is a `Method`, and an instance its posterior, for the kernel λ exp(−|u − u'|²).

    The slope g is that of the posterior mean, in training and prediction.
    """

    OPTIONS = single_kernel.OPTIONS
    name, moving_steps, held_out_by = "nigp", 0, ""

    @classmethod
    def fit(cls, data: Training, options: Options) -> FitResult:
        """Start from the GP on means; then linearise and search again, in turn."""
        fixed = Fixed.from_options(options, data.inputs.dimensions)
        cls._check_cost(options, data, algebra(len(data), fixed.searched).repeated(_SEARCHES))
        active = regular.varying_means(data.inputs)
        with stage(0, 1 / _SEARCHES):
            found = regular.on_means(data.inputs).fit(data, active, fixed)
        for done in range(1, _SEARCHES if location_errors(data.inputs).any() else 1):
            with stage(done / _SEARCHES, (done + 1) / _SEARCHES):
                # Always about the means: inputs moved to suit y would make it look noise-free.
                variance = NoisyInputGP(found.to_plain(), data)._input_variance
                gram_of = partial(_NoisyGram, data.inputs.means, variance)
                found = search(data, gram_of, active, fixed)
        return replace(fit_result(found, options, ard=data), held_out_by=cls.held_out_by)

    @classmethod
    def condition(cls, parameters: Plain, data: Training, saved: Plain) -> Predictor:
        cls._check_cost(parameters, data, Cost())
        return cls(parameters, data)

    @classmethod
    def _check_cost(cls, options: Options, data: Training, searches: Cost) -> None:
        """Conditioning factorises at every step, and where inputs move does so in ten folds too."""
        steps = 8 * (_SLOPE_STEPS + cls.moving_steps) if cls.moving_steps else _SLOPE_STEPS
        cost = algebra(len(data)).repeated(steps / 2) + covariances(data.inputs) + searches
        afford(cls.name, options, cost, len(data), TOO_MANY)

    def __init__(self, found: Plain, data: Training) -> None:
        self._found, self._data, self._root = found, data, np.sqrt(found["sigma"])
        distance = Columns.even(1, len(self._root))
        self._kernel = DistanceKernel(distance, found["amplitude"], np.ones(1))
        means, errors = self._place(data.inputs)
        y, moves = data.y - found["prior_mean"], np.zeros_like(means)
        # The first slopes come from a fit with the input noise that the prior expects.
        self._solve(means, y, 2 * found["amplitude"] * np.einsum("nii->n", errors))
        for _ in range(_SLOPE_STEPS if errors.any() else 0):
            slopes = self._slopes(means)
            self._solve(means, y, _along(slopes, errors))
        for _ in range(self.moving_steps if errors.any() else 0):
            pulls = np.einsum("nij,nj,n->ni", errors, slopes, self._solution.alpha)
            moves += _DAMPING * (pulls - moves)
            slopes = self._slopes(means + moves)
            self._solve(means + moves, y + (slopes * moves).sum(axis=1), _along(slopes, errors))

    def predict(self, clouds: Clouds) -> Moments:
        means, errors = self._place(clouds)
        mean, variance = self._solution.predict(Rows(means))
        return self._moments(mean, variance + _along(self._slopes(means), errors))

    def held_out(self) -> Moments:
        mean, variance = self._solution.held_out()
        return self._moments(mean, variance + self._input_variance)

    def _solve(self, points: Floats, y: Floats, input_variance: Floats) -> None:
        self._points, self._input_variance = points, input_variance
        noise_variance = self._data.known_variance + self._found["noise_variance"] + input_variance
        training = TrainingSet(Rows(points), y, noise_variance, self._data.groups)
        self._solution = ExactSolution(self._kernel, training)

    def _place(self, clouds: Clouds) -> tuple[Floats, Floats]:
        """m and C of each cloud, in the kernel's coordinates."""
        errors = location_errors(clouds) * self._root * self._root[:, None]
        return (clouds.means - self._data.inputs.means[0]) * self._root, errors

    def _slopes(self, points: Floats) -> Floats:
        """The gradient of the posterior mean at each point."""
        cross, alpha = self._kernel.cross(Rows(points), Rows(self._points)), self._solution.alpha
        return 2 * (cross @ (alpha[:, None] * self._points) - points * (cross @ alpha)[:, None])

    def _moments(self, mean: Floats, variance: Floats) -> Moments:
        noise_variance = np.full(len(mean), self._found["noise_variance"])
        return Moments(mean + self._found["prior_mean"], variance, noise_variance)


class LatentInputGP(NoisyInputGP):
    """Training inputs go to their joint mode with f. A query's is integrated out by cubature."""

    name, moving_steps, held_out_by = "latent", 12, TEN_FOLDS

    def predict(self, clouds: Clouds) -> Moments:
        """Three-point Gauss-Hermite along each column of C^½, the axes' effects being added."""
        (centres, errors), at = self._place(clouds), self._solution.predict
        middle, variance = at(Rows(centres))
        mean, total = middle.copy(), variance.copy()
        for step in np.sqrt(3) * symmetric_roots(errors).transpose(1, 0, 2):
            if step.any():
                (up, above), (down, below) = at(Rows(centres + step)), at(Rows(centres - step))
                bend = (up + down - 2 * middle) / 6
                mean += bend
                total += (up - down) ** 2 / 12 + 2 * bend**2
                total += np.maximum(above + below - 2 * variance, -variance / len(step.T)) / 6
        return self._moments(mean, total)

    def held_out(self) -> Moments:
        """Predictions by folds, since a cloud's inferred input already depends on its output."""
        return folds.out_of_fold(self._without, self._data)

    def _without(self, rows: Ints) -> Moments:
        rest = LatentInputGP(self._found, self._data.without(rows))
        return rest.predict(self._data.inputs.take(rows))


def _along(slopes: Floats, errors: Floats) -> Floats:
    """gᵀCg, kept finite."""
    return np.asarray(np.einsum("ni,nij,nj->n", slopes, errors, slopes).clip(0, 1e250))


class _NoisyGram(DistanceGram):
    """The Gram of some rows of `points`, plus a variance on its diagonal that θ leaves alone."""

    def __init__(self, points: Floats, variance: Floats, rows: Ints, y_scale: float) -> None:
        super().__init__(Columns.even(points.shape[1]).panels(Rows(points[rows])))
        self._variance = variance[rows] / y_scale**2

    def matrix(self, theta: Floats) -> Floats:
        matrix = super().matrix(theta)
        matrix.flat[:: len(matrix) + 1] += self._variance
        return matrix
