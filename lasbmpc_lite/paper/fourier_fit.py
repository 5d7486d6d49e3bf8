"""A shortcut to the paper's GP, for many fits and for installs without torch. A reader may skip it.

It knows the periodic kernel only, for which it finds the same posterior as gaussian_process.py, far sooner.
"""

from dataclasses import dataclass
from typing import Any

import numpy as np
from scipy.optimize import minimize

from lasbmpc_lite.paper.days import STEPS_PER_DAY
from lasbmpc_lite.support import checks
from lasbmpc_lite.support.checks import Array

HOURS = np.arange(STEPS_PER_DAY) * 24 / STEPS_PER_DAY


def draw(mean: Array, covariance: Array, count: int, rng: np.random.Generator) -> Array:
    """Samples of a Gaussian, one in each row.

    The covariance may be singular, with repeated eigenvalues. Its symmetric root is unique all the same, so
    the samples do not depend on which eigenvectors LAPACK returns.
    """
    values, vectors = np.linalg.eigh(covariance)
    root = (vectors * np.sqrt(values.clip(0))) @ vectors.T
    return mean + rng.standard_normal((count, len(mean))) @ root


@dataclass(frozen=True)
class PeriodicFit:
    """A GP with the mean `constant_kw`, and a `periodic_kernel` whose amplitude is `scale_kw`.

    `mean_kw` and `covariance` are the latent posterior over one period, given the readings `days_kw`.
    """

    days_kw: Array
    constant_kw: float
    scale_kw: float
    lengthscale: float
    noise_kw: float
    mean_kw: Array
    covariance: Array

    def sample(self, count: int, days: int, rng: np.random.Generator, predictive: bool = True) -> Array:
        """Joint samples of shape (count, 96 days), with observation noise if `predictive`; not clipped."""
        latent = np.tile(draw(self.mean_kw, self.covariance, count, rng), days)
        noise = self.noise_kw * rng.standard_normal(latent.shape)
        return latent + noise if predictive else latent


def periodic_kernel(hours: Array, amplitude: float, lengthscale: float) -> Array:
    """The prior covariance of a signal at these times."""
    apart = hours[:, None] - hours
    return amplitude**2 * np.exp(-2 * np.sin(np.pi * apart / 24) ** 2 / lengthscale**2)


def fit_periodic(days_kw: Any) -> PeriodicFit:
    """Fit the GP to readings of shape (R, 96), R >= 2, by maximising the exact marginal likelihood.

    The kernel cannot tell the R days apart. So the likelihood is that of their mean, with noise variance
    sigma^2 / R, times a term in sigma for the scatter about that mean: 96 points stand for all 96 R.
    """
    days = checks.array("days_kw", days_kw)
    if days.ndim != 2 or len(days) < 2 or days.shape[1] != STEPS_PER_DAY:
        raise ValueError(f"days_kw must have shape (R, 96) with R >= 2, not {days.shape}")
    R = len(days)
    if np.ptp(days) == 0:
        return PeriodicFit(days, days[0, 0], 0.0, 1.0, 0.0, days[0], np.zeros((STEPS_PER_DAY,) * 2))
    mean_day = days.mean(axis=0)
    constant = mean_day.mean()  # the best one, since the kernel treats all times of day alike
    unit = days.std()
    scatter = ((days - mean_day) ** 2).sum() / unit**2

    # For the same reason K is circulant, so the Fourier transform turns it into its eigenvalues.
    power = np.abs(np.fft.fft((mean_day - constant) / unit)) ** 2 / STEPS_PER_DAY

    def negative_log_likelihood(logarithms: Array) -> float:
        amplitude, lengthscale, sigma = np.exp(logarithms)
        first_row = periodic_kernel(HOURS, amplitude, lengthscale)[0]
        eigenvalues = np.fft.fft(first_row).real.clip(0) + sigma**2 / R
        within_days = scatter / sigma**2 + STEPS_PER_DAY * (R - 1) * np.log(sigma**2)
        return float((power / eigenvalues + np.log(eigenvalues)).sum() + within_days)

    # A long length scale that calls all detail noise is a local optimum, so scan before descending.
    sigma = max(np.sqrt(scatter / (STEPS_PER_DAY * (R - 1))), 1e-4)
    starts = [np.log([1, lengthscale, sigma]) for lengthscale in np.geomspace(0.02, 3, 16)]
    bounds = np.log([(1e-4, 30), (0.01, 10), (1e-4, 10)])
    best = minimize(negative_log_likelihood, min(starts, key=negative_log_likelihood), bounds=bounds)
    amplitude, lengthscale, sigma = np.exp(best.x) * [unit, 1, unit]

    K = periodic_kernel(HOURS, amplitude, lengthscale)
    gain = np.linalg.solve(K + sigma**2 / R * np.eye(STEPS_PER_DAY), K).T
    posterior_mean = constant + gain @ (mean_day - constant)
    return PeriodicFit(days, constant, amplitude, lengthscale, sigma, posterior_mean, sigma**2 / R * gain)
