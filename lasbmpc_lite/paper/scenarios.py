"""The paper's scenarios: samples of a periodic Gaussian process (GP) fitted to noisy copies of a day."""

from dataclasses import dataclass
from typing import Any

import numpy as np
import pandas as pd

from lasbmpc_lite.paper.days import SIGNALS, STEPS_PER_DAY, by_day
from lasbmpc_lite.paper.fourier_fit import HOURS, PeriodicFit, draw, fit_periodic, periodic_kernel
from lasbmpc_lite.support import checks
from lasbmpc_lite.support.checks import Array

__all__ = ["HOURS", "PeriodicFit", "ScenarioSet", "fit_periodic", "paper_scenarios", "periodic_kernel"]

REPEATS = 7
MOST_SCENARIOS = 100_000


@dataclass(frozen=True)
class ScenarioSet:
    """Week-long trajectories of shape (count, 672), and the GP behind each of the two signals."""

    load_kw: Array
    pv_kw: Array
    fits: dict[str, Any]  #: each is a `KernelFit`, or a `PeriodicFit` from the shortcut

    def window(self, t: int, S: int, N: int, rng: np.random.Generator) -> Array:
        """Net load (8), of shape (S, N), of S different trajectories from step t. The week wraps round."""
        count, length = self.load_kw.shape
        if isinstance(t, bool) or not isinstance(t, int | np.integer) or t < 0:
            raise ValueError(f"t must be a whole number of steps from 0, not {t!r}")
        steps = (t + np.arange(checks.count("N", N, length))) % length
        chosen = np.ix_(rng.choice(count, checks.count("S", S, count), replace=False), steps)
        return self.load_kw[chosen] - self.pv_kw[chosen]


def paper_scenarios(
    day: pd.DataFrame,
    count: int = 1000,
    seed: int = 0,
    predictive: bool = True,
    noise_kw: float = 1.0,
    kernel: Any = None,
) -> ScenarioSet:
    """Repeat `day` 7 times with noise, fit a GP to each signal, sample it jointly and clip at 0.

    `kernel` is any GPyTorch kernel on time in hours; the paper's is `gaussian_process.daily_kernel()`. Each
    signal is scaled to a variance of 1, and gets a copy of it. Without one, the shortcut fits the paper's.

    `predictive=False` samples the latent posterior, without the observation noise. A signal that is 0 all
    day, such as the PV of a site that has none, stays 0.
    """
    if not isinstance(day, pd.DataFrame) or len(day) != STEPS_PER_DAY or not set(SIGNALS) <= set(day.columns):
        raise ValueError("day must be a DataFrame of 96 rows with load_kw and pv_kw, as one_day returns")
    count = checks.count("count", count, MOST_SCENARIOS)
    noise_kw = checks.number("noise_kw", noise_kw)
    fits: dict[str, Any] = {}
    samples = {}
    for signal, rng in zip(SIGNALS, np.random.default_rng(seed).spawn(2), strict=True):
        values = by_day(day, signal)
        readings = values + noise_kw * values.any() * rng.standard_normal((REPEATS, STEPS_PER_DAY))
        if kernel is None or np.ptp(readings) == 0:  # a constant leaves a kernel nothing to fit
            fits[signal] = fit_periodic(readings)
            weeks = fits[signal].sample(count, REPEATS, rng, predictive)
        else:
            from lasbmpc_lite.paper import gaussian_process  # this needs torch

            fits[signal] = gaussian_process.fit(readings, kernel)
            mean, covariance = fits[signal].posterior(np.arange(readings.size) * 24 / STEPS_PER_DAY)
            if predictive:
                covariance = covariance + fits[signal].noise_kw ** 2 * np.eye(readings.size)
            weeks = draw(mean, covariance, count, rng)
        samples[signal] = weeks.clip(0)
    return ScenarioSet(samples["load_kw"], samples["pv_kw"], fits)
