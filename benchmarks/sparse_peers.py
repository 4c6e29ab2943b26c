"""GPyTorch's two sparse GPs, on standardised cloud means with an ARD RBF kernel."""

import warnings
from collections.abc import Callable

import gpytorch
import numpy as np
import torch

Forecaster = Callable[[np.ndarray], tuple[np.ndarray, np.ndarray]]
"""From cloud means to the mean and std of a new measurement."""

POINTS = 256
ITERATIONS = 30
STEPS = 500
BATCH = 1024


class _Standardised:
    def __init__(self, means: np.ndarray, y: np.ndarray, dtype: torch.dtype) -> None:
        self._means, self._y, self._dtype = means, y, dtype
        self.x, self.y = self.inputs(means), torch.tensor((y - y.mean()) / y.std(), dtype=dtype)
        torch.manual_seed(0)
        self.inducing = self.x[torch.randperm(len(y))[:POINTS]].clone()
        self.likelihood = gpytorch.likelihoods.GaussianLikelihood().to(dtype)
        self.likelihood.noise = 0.1
        self.kernel = gpytorch.kernels.ScaleKernel(
            gpytorch.kernels.RBFKernel(ard_num_dims=means.shape[1])
        )
        self.kernel.base_kernel.lengthscale = 1.5

    def inputs(self, means: np.ndarray) -> torch.Tensor:
        scaled = (means - self._means.mean(axis=0)) / self._means.std(axis=0)
        return torch.tensor(scaled, dtype=self._dtype)

    def forecaster(self, model: gpytorch.Module) -> Forecaster:
        model.eval()
        self.likelihood.eval()

        def forecast(means: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
            with torch.no_grad(), warnings.catch_warnings():
                warnings.simplefilter("ignore")
                parts = [self.likelihood(model(x)) for x in self.inputs(means).split(500)]
                mean = torch.cat([part.mean for part in parts]).double().numpy()
                std = torch.cat([part.stddev for part in parts]).double().numpy()
            return mean * self._y.std() + self._y.mean(), std * self._y.std()

        return forecast


class _Collapsed(gpytorch.models.ExactGP):
    def __init__(self, data: _Standardised) -> None:
        super().__init__(data.x, data.y, data.likelihood)
        self.level = gpytorch.means.ConstantMean()
        self.kernel = gpytorch.kernels.InducingPointKernel(
            data.kernel, data.inducing, data.likelihood
        )

    def forward(self, x: torch.Tensor) -> gpytorch.distributions.MultivariateNormal:
        return gpytorch.distributions.MultivariateNormal(self.level(x), self.kernel(x))


class _Stochastic(gpytorch.models.ApproximateGP):
    def __init__(self, data: _Standardised) -> None:
        posterior = gpytorch.variational.TrilNaturalVariationalDistribution(POINTS)
        super().__init__(gpytorch.variational.VariationalStrategy(self, data.inducing, posterior))
        self.level, self.kernel = gpytorch.means.ConstantMean(), data.kernel

    def forward(self, x: torch.Tensor) -> gpytorch.distributions.MultivariateNormal:
        return gpytorch.distributions.MultivariateNormal(self.level(x), self.kernel(x))


def fit_sgpr(means: np.ndarray, y: np.ndarray) -> Forecaster:
    """Titsias's collapsed bound, by L-BFGS on the hyperparameters and the inducing points."""
    data = _Standardised(means, y, torch.float64)
    model = _Collapsed(data).double()
    bound = gpytorch.mlls.ExactMarginalLogLikelihood(data.likelihood, model)
    optimiser = torch.optim.LBFGS(
        model.parameters(),
        max_iter=ITERATIONS,
        tolerance_change=1e-3,
        line_search_fn="strong_wolfe",
    )

    def loss() -> torch.Tensor:
        optimiser.zero_grad()
        value = -bound(model(data.x), data.y)
        value.backward()
        return value.detach()

    with warnings.catch_warnings():
        warnings.simplefilter("ignore")
        optimiser.step(loss)
    return data.forecaster(model)


def fit_svgp(means: np.ndarray, y: np.ndarray) -> Forecaster:
    """Minibatches in single precision: natural gradients for the posterior, Adam for the rest."""
    data = _Standardised(means, y, torch.float32)
    model = _Stochastic(data)
    bound = gpytorch.mlls.VariationalELBO(data.likelihood, model, len(y))
    natural = gpytorch.optim.NGD(model.variational_parameters(), len(y), lr=0.05)
    adam = torch.optim.Adam([*model.hyperparameters(), *data.likelihood.parameters()], lr=0.05)
    schedules = [torch.optim.lr_scheduler.CosineAnnealingLR(o, STEPS) for o in (natural, adam)]
    for _ in range(STEPS):
        rows = torch.randint(len(y), (BATCH,))
        natural.zero_grad()
        adam.zero_grad()
        (-bound(model(data.x[rows]), data.y[rows])).backward()
        for stepper in (natural, adam, *schedules):
            stepper.step()
    return data.forecaster(model)
