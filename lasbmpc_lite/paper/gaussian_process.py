"""The paper's Gaussian process (GP), fitted by GPyTorch: a constant mean, a kernel on time, and noise."""

import copy
import warnings
from collections.abc import Iterator
from dataclasses import dataclass
from typing import Any

import numpy as np
from threadpoolctl import threadpool_limits

from lasbmpc_lite.support import checks
from lasbmpc_lite.support.checks import Array
from lasbmpc_lite.support.extras import require

torch = require("torch", "learn")
gpytorch = require("gpytorch", "learn")
Kernel = Any
Tensor = Any

#: Above 800 readings GPyTorch would solve only roughly. An exact fit of more than this many takes too long.
MOST_READINGS = 3000
#: The fit descends from so many of the best starts.
DESCENTS = 3


class Model(gpytorch.models.ExactGP):  # type: ignore[name-defined]
    """A GP with a constant mean and this kernel, given noisy readings y at these hours."""

    def __init__(self, hours: Tensor, y: Tensor, kernel: Kernel) -> None:
        least_noise = gpytorch.constraints.GreaterThan(1e-8)
        super().__init__(hours, y, gpytorch.likelihoods.GaussianLikelihood(noise_constraint=least_noise))
        self.mean = gpytorch.means.ConstantMean()
        self.kernel = kernel

    def forward(self, hours: Tensor) -> Any:
        return gpytorch.distributions.MultivariateNormal(self.mean(hours), self.kernel(hours))


def daily_kernel() -> Kernel:
    """The paper's kernel. GPyTorch would learn the period too, so it is held at 24 hours."""
    periodic = gpytorch.kernels.PeriodicKernel().double()
    periodic.period_length = 24.0
    periodic.raw_period_length.requires_grad_(False)
    return gpytorch.kernels.ScaleKernel(periodic)


def misfit(model: Model) -> Tensor:
    """Minus the logarithm of the marginal likelihood, for each reading."""
    likelihood = gpytorch.mlls.ExactMarginalLogLikelihood(model.likelihood, model)
    return -likelihood(model(*model.train_inputs), model.train_targets)


def descend(model: Model) -> Model:
    """Move the model's hyperparameters to the nearest minimum of its misfit."""
    optimiser = torch.optim.LBFGS(model.parameters(), max_iter=50, line_search_fn="strong_wolfe")

    def misfit_and_gradient() -> Tensor:
        optimiser.zero_grad()
        try:
            value = misfit(model)
        except RuntimeError:  # a trial step has gone so far that the covariance has no Cholesky factor
            return torch.tensor(1e6)
        value.backward()
        return value

    with warnings.catch_warnings(action="ignore", category=gpytorch.utils.warnings.NumericalWarning):
        optimiser.step(misfit_and_gradient)
    return model


def with_other_lengthscales(model: Model) -> Iterator[Model]:
    """Copies of the model. In each, one length scale that may be learned is much shorter or longer."""
    for name, part in model.named_modules():
        if isinstance(part, gpytorch.kernels.Kernel) and part.has_lengthscale:
            for factor in np.geomspace(1e-3, 10, 13):
                lengthscale = factor * part.lengthscale.detach()
                if part.raw_lengthscale.requires_grad and part.raw_lengthscale_constraint.check(lengthscale):
                    other = copy.deepcopy(model)
                    other.get_submodule(name).lengthscale = lengthscale
                    yield other


@dataclass(frozen=True)
class KernelFit:
    """A fitted GP. Its `model` sees the readings less `centre_kw`, in units of `unit_kw`."""

    model: Model
    centre_kw: float
    unit_kw: float

    @property
    def noise_kw(self) -> float:
        """The standard deviation of the noise."""
        return self.unit_kw * self.model.likelihood.noise.item() ** 0.5

    def posterior(self, hours: Array) -> tuple[Array, Array]:
        """The mean in kW, and the covariance, of the signal without noise at these hours."""
        exactly = gpytorch.settings.max_cholesky_size(MOST_READINGS)
        with exactly, gpytorch.settings.debug(False), torch.no_grad():  # it would warn of the hours it knows
            found = self.model(torch.tensor(hours, dtype=torch.float64))
            mean, covariance = found.mean.numpy(), found.covariance_matrix.numpy()
        return self.centre_kw + self.unit_kw * mean, self.unit_kw**2 * covariance


def fit(days_kw: Any, kernel: Kernel) -> KernelFit:
    """Fit a GP with a copy of this kernel to the readings of consecutive days, one day in each row."""
    if not isinstance(kernel, gpytorch.kernels.Kernel):
        raise ValueError(f"kernel must be a GPyTorch kernel, such as daily_kernel(), not {kernel!r}")
    days = checks.array("days_kw", days_kw, limit=MOST_READINGS)
    if days.ndim != 2 or len(days) < 2 or np.ptp(days) == 0:
        raise ValueError("days_kw must have a row for each of two or more days, and readings that vary")
    centre, unit = days.mean(), days.std()
    hours = torch.arange(days.size, dtype=torch.float64) * 24 / days.shape[1]
    model = Model(hours, torch.tensor((days.ravel() - centre) / unit), copy.deepcopy(kernel)).double()
    model.likelihood.noise = max(days.var(axis=0, ddof=1).mean() / unit**2, 1e-6)  # the scatter between days

    # The misfit has local minima, such as a long length scale that calls all detail noise.
    with gpytorch.settings.max_cholesky_size(MOST_READINGS), torch.enable_grad(), threadpool_limits(1):
        starts = sorted([model, *with_other_lengthscales(model)], key=lambda one: misfit(one).item())
        best = min(map(descend, starts[:DESCENTS]), key=lambda one: misfit(one).item())
    return KernelFit(best.eval(), float(centre), float(unit))
