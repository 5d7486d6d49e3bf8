"""Figures of a profile and of the paper's scenarios."""

from typing import Any

import numpy as np
import pandas as pd

from lasbmpc_lite.paper.scenarios import HOURS
from lasbmpc_lite.study import style
from lasbmpc_lite.support.checks import Array
from lasbmpc_lite.support.extras import require

plt = require("matplotlib.pyplot", "notebooks")
dates = require("matplotlib.dates", "notebooks")

SIGNALS = {"load_kw": ("load", style.BLUE), "pv_kw": ("PV", style.ORANGE)}
CLOCK = {"xlabel": "time of day (h)", "xticks": range(0, 25, 6)}


def overview(profile: pd.DataFrame, first: Any, days: int, label: str) -> Any:
    """Each signal as a map with a column for each day, and `days` days from `first` framed."""
    times = profile.index.tz_localize(None)
    figure, axes = plt.subplots(2, figsize=(8.5, 4.2), sharex=True)
    for ax, (signal, (name, _)), colors in zip(axes, SIGNALS.items(), ("Blues", "Oranges"), strict=True):
        table = profile[signal].groupby([times.hour + times.minute / 60, times.normalize()]).mean().unstack()
        start, end = dates.date2num(table.columns[[0, -1]])
        place = {"extent": (start, end + 1, 0, 24), "origin": "lower", "aspect": "auto"}
        image = ax.imshow(table, colors, interpolation="nearest", **place)
        frame = ax.axvspan(dates.date2num(first), dates.date2num(first) + days, fill=False, color="k", lw=1.5)
        ax.set(ylabel="time of day (h)", yticks=range(0, 25, 6))
        ax.grid(False)
        figure.colorbar(image, label=f"{name} (kW)", pad=0.01)
    ax.xaxis_date()
    if 14 <= end - start <= 84:
        ax.xaxis.set_major_locator(dates.WeekdayLocator(dates.MO))
    ax.xaxis.set_major_formatter(dates.DateFormatter("%b %Y" if end - start > 180 else "%d %b"))
    figure.legend([frame], [label], loc="outside upper center")
    return figure


def prior(hours: Array, covariances: dict[float, Array], samples: dict[float, Array]) -> Any:
    """For each length scale, the kernel against the time apart, and some draws."""
    figure, (left, right) = plt.subplots(1, 2, figsize=(9, 3.1))
    for (scale, covariance), color in zip(covariances.items(), (style.BLUE, style.ORANGE), strict=True):
        left.plot(hours, covariance[0] / covariance[0, 0], color=color, label=rf"$\ell$ = {scale:g}")
        right.plot(hours, samples[scale].T, color=color, lw=1)
    left.set(title="the kernel", xlabel="time apart (h)", ylabel="correlation", xticks=range(0, 49, 12))
    right.set(
        title="draws from the prior", xlabel="time (h)", ylabel="$(f - m) / a$", xticks=range(0, 49, 12)
    )
    right.axvline(24, color="k", ls=":")
    figure.legend(ncols=2, loc="outside lower center")
    return figure


def fits(readings: dict[str, Array], means: dict[str, Array]) -> Any:
    """Each GP's training data and posterior mean."""
    figure, axes = plt.subplots(1, 2, figsize=(9, 3))
    for ax, (signal, (name, color)) in zip(axes, SIGNALS.items(), strict=True):
        ax.plot(np.resize(HOURS, len(readings[signal])), readings[signal], "k.", ms=2, label="noisy repeats")
        ax.plot(HOURS, means[signal][: len(HOURS)], color=color, lw=1, label="posterior mean")
        ax.set(ylabel=f"{name} (kW)", **CLOCK)
        ax.legend(loc="upper left")
    return figure


def departures(samples: dict[str, Array], mean_kw: Array) -> Any:
    """Two days of each kind of sample, less the posterior mean."""
    figure, axes = plt.subplots(1, len(samples), figsize=(9, 3), sharey=True)
    for ax, (name, values) in zip(axes, samples.items(), strict=True):
        away = values[:, : 2 * len(HOURS)] - np.tile(mean_kw, 2)
        ax.fill_between(
            hours := np.r_[HOURS, HOURS + 24], *np.quantile(away, [0.1, 0.9], axis=0), alpha=0.3, lw=0
        )
        ax.plot(hours, away[0], lw=0.8)
        ax.set(title=f"{name}: one sample and the 80 % band", xlabel="time (h)", xticks=range(0, 49, 12))
    axes[0].set(ylabel="sample less mean (kW)")
    return figure


def against_real_days(window: Array, others: Array) -> Any:
    """A day of scenarios in front of the profile's other days."""
    figure, ax = plt.subplots(figsize=(9, 3.4))
    for line in ax.plot(HOURS, others[:: len(others) // 100 + 1].T, color=style.GREY, lw=0.4, alpha=0.6)[:1]:
        line.set_label("other days")
    ax.plot(HOURS, window.T, color=style.RED, lw=0.4)[0].set_label(f"{len(window)} scenarios")
    ax.set(ylabel="net load (kW)", **CLOCK)
    for line in ax.legend(loc="lower left").get_lines():
        line.set(linewidth=2, alpha=1)
    return figure
