"""The paper's three figures, and a plan."""

from typing import Any

import numpy as np
import pandas as pd

from lasbmpc_lite import old_calls
from lasbmpc_lite.paper.microgrid import Parameters
from lasbmpc_lite.solver.model.solution import Solution
from lasbmpc_lite.study import style
from lasbmpc_lite.study.scenario_plots import CLOCK, plt
from lasbmpc_lite.study.stated import STATED
from lasbmpc_lite.study.wording import LEAST_GAP
from lasbmpc_lite.support.checks import Array


def charge_limits(ax: Any, grid: Parameters) -> None:
    """Mark the limits on an axis of charge in per cent."""
    for limit in (grid.soc_min, grid.soc_max):
        ax.axhline(100 * limit, color="0.3", ls=":", lw=1)


def plan(solution: Solution, grid: Parameters | None = None) -> Any:
    """A day's scenarios and the first one's plan, in steps of 15 minutes from midnight, in plain words."""
    hours, grid = np.arange(solution.x.shape[1]) / 4, grid or Parameters()
    starts, net_load, (load, battery) = hours[:-1], solution.x[:, :-1, 1], solution.u[0].T
    figure, ((need, power), (equipment, charge)) = plt.subplots(2, 2, figsize=(9, 5), sharex=True)
    need.plot(starts, net_load.T, color=style.ORANGE, lw=0.7)
    need.set(title="Office demand minus solar power (net load)", ylabel="kW")
    power.fill_between(starts, battery.clip(min=0), color=style.BLUE, lw=0, label="battery gives")
    power.fill_between(starts, battery.clip(max=0), color=style.SKY, lw=0, label="battery charges")
    power.plot(starts, load + net_load.mean(axis=0) - battery, "k", lw=1, label="bought (average)")
    power.set(title="One battery plan for all the possible days", ylabel="kW")
    power.legend(loc="lower left", fontsize="small", handlelength=1)
    power.sharey(need)
    equipment.plot(starts, load, color=style.GREEN)
    equipment.set(title="Adjustable equipment (controllable load)", ylabel="kW", ylim=(0, 1.3 * max(load)))
    charge.plot(hours, 100 * solution.x[0, :, 0], color=style.BLUE)
    charge_limits(charge, grid)
    charge.set(title="How full the battery is (state of charge)", ylabel="%", ylim=(0, 100))
    for ax in (equipment, charge):
        ax.set(xlabel="time of day (h)", xticks=np.arange(0, hours[-1] + 1, 6))
    return figure


def _curves(ax: Any, runs: pd.DataFrame, column: str) -> None:
    """Each solver's median over the networks at each step, in a band over their range."""
    for solver, run in runs.groupby("solver", sort=False):
        by_step = run.groupby("step")[column]
        look = style.look(solver)
        if solver == "as published":
            look |= {"label": "LA-SBMPC, in our run", "zorder": 3, "ms": 3}
        (line,) = ax.plot(by_step.median(), **look)
        ax.fill_between(
            by_step.min().index, by_step.min(), by_step.max(), color=line.get_color(), alpha=0.2, lw=0
        )
    ax.set_xticks(runs["step"].unique()[::3])


def solve_times(runs: pd.DataFrame) -> Any:
    """Figure 1. `runs` has a row for each size, solver, network and step."""
    sizes = old_calls.runs(runs).groupby("size", sort=False)
    figure, axes = plt.subplots(1, len(sizes), figsize=(9, 3.5), sharey=True, squeeze=False)
    for ax, (size, part) in zip(axes[0], sizes, strict=True):
        _curves(ax, part, "ms")
        ax.set(title=size, xlabel="closed-loop step", yscale="log")
    axes[0, 0].set(ylabel="solve time (ms)")
    ax.yaxis.set_major_formatter("{x:,g}")
    figure.legend(*ax.get_legend_handles_labels(), ncols=4, loc="outside lower center")
    return figure


def costs(runs: pd.DataFrame) -> Any:
    """The cost of each step's plan, above its gap. Controllers that tie can seem to differ here."""
    runs = old_calls.runs(runs)
    runs = runs.assign(cost=runs["cost (USD)"] / 1000, gap=runs["gap (%)"].clip(LEAST_GAP))
    sizes = runs.groupby("size", sort=False)
    figure, axes = plt.subplots(2, len(sizes), figsize=(9, 4.9), sharex=True, squeeze=False)
    for (top, bottom), letter, (size, part) in zip(axes.T, "abcdefgh", sizes, strict=False):
        _curves(top, part, "cost")
        _curves(bottom, part, "gap")
        stated = STATED["max gap (%)"].get(size, np.nan)
        bottom.axhline(stated, color="0.3", ls=":", label="the paper's greatest gap")
        top.set(title=f"({letter}) {size}")
        bottom.set(xlabel="closed-loop step", yscale="log", ylim=(LEAST_GAP, 1))
        bottom.tick_params(labelleft=letter == "a")
    axes[0, 0].set(ylabel="plan's cost (1,000 USD)")
    axes[1, 0].set(ylabel="gap (%)")
    figure.legend(*bottom.get_legend_handles_labels(), ncols=4, loc="outside lower center")
    return figure


def total_costs(runs: pd.DataFrame) -> Any:
    """Figure 2: the closed loop's total cost, above its difference from IPOPT's."""
    rival = "IPOPT" if "IPOPT" in set(runs.solver) else runs.solver.iloc[-1]
    theirs = runs[runs.solver == rival].groupby(["size", "step"])["total cost (USD)"].median()
    runs = runs.join(theirs.rename("rival"), on=["size", "step"])
    runs = runs.assign(total=runs["total cost (USD)"] / 1000, apart=runs["total cost (USD)"] - runs.rival)
    sizes = runs.groupby("size", sort=False)
    figure, axes = plt.subplots(2, len(sizes), figsize=(9, 4.9), sharex=True, sharey="row", squeeze=False)
    for (top, bottom), (size, part) in zip(axes.T, sizes, strict=True):
        _curves(top, part, "total")
        _curves(bottom, part, "apart")
        top.set(title=size)
        bottom.set(xlabel="closed-loop step")
    axes[0, 0].set(ylabel="total cost (1,000 USD)")
    axes[1, 0].set(ylabel=f"difference from {rival} (USD)")
    figure.legend(*bottom.get_legend_handles_labels(), ncols=4, loc="outside lower center")
    return figure


def operation(grid: Parameters, runs: dict[str, tuple[Array, Array]], load_kw: Any, pv_kw: Any) -> Any:
    """Figure 3. `runs` maps a method to its states of charge and inputs, against this load and PV."""
    figure, axes = plt.subplots(3, 2, figsize=(9, 6.4), sharex=True)
    hours = np.arange(len(load_kw) + 1) * grid.step_hours
    for number, (method, (soc, u)) in enumerate(runs.items()):
        line = {"color": style.look("as published")["color"]} if number else {"color": "0.72", "lw": 3}
        powers = u[:, 0] + load_kw - pv_kw - u[:, 1], u[:, 1], u[:, 0]
        for ax, power in zip(axes.flat, powers, strict=False):
            ax.stairs(power, hours, baseline=None, **line)
        axes[1, 1].plot(hours, 100 * soc, label=method, **line)
    axes[1, 0].set_ylim(0, 1.2 * axes[1, 0].get_ylim()[1])
    charge_limits(axes[1, 1], grid)
    axes[2, 1].stairs(np.maximum(pv_kw, load_kw), hours, baseline=load_kw, fill=True, color=style.YELLOW)
    for column, power, color in ((0, load_kw, style.BLUE), (1, load_kw, style.BLUE), (1, pv_kw, "k")):
        axes[2, column].stairs(power, hours, baseline=None, color=color, lw=1.3)
        axes[2, column].set(**CLOCK)
    titles = ["grid power (import is positive)", "battery power (discharge is positive)", "controllable load"]
    titles += ["state of charge", "uncontrollable load", "solar power, and its surplus over (e)"]
    for ax, letter, title in zip(axes.flat, "abcdef", titles, strict=True):
        ax.set(title=f"({letter}) {title}", ylabel="charge (%)" if letter == "d" else "power (kW)")
    figure.legend(ncols=len(runs), loc="outside lower center", reverse=True)
    return figure
