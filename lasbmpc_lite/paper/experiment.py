"""The paper's experiment without its rivals, which notebook 05 adds. `run()` takes about two minutes."""

from collections.abc import Callable, Iterable, Iterator, Sequence
from typing import Any, NamedTuple

import numpy as np
import pandas as pd

from lasbmpc_lite.paper import admm, days, parallel, sampling
from lasbmpc_lite.paper.microgrid import Parameters
from lasbmpc_lite.paper.projection import averaging, projection
from lasbmpc_lite.paper.scenarios import ScenarioSet, paper_scenarios
from lasbmpc_lite.paper.system import System, rollout
from lasbmpc_lite.support import checks
from lasbmpc_lite.support.checks import Array
from lasbmpc_lite.support.compiled import clock
from lasbmpc_lite.support.threads import Each, in_turn, one_blas_thread, team

SITE = Parameters()
#: The paper gives no rho, and no limit on the iterations.
RHO, MAX_ITERATIONS = 2.0, 2000


class Decision(NamedTuple):
    """One step of the closed loop: what the controller saw, and what it planned."""

    net_load_kw: Array  #: (S, N)
    soc: float
    inputs: Array  #: the plan, (N, S, 2)
    cost: float  #: its expected cost (12a)
    iterations: int
    seconds: float


def cold_start(system: System, rho: float) -> admm.State:
    """No input, and no multipliers."""
    u = np.zeros((*system.d.shape[:2], system.B.shape[1]))
    return admm.start_at(rollout(system, u), u, checks.number("rho", rho, positive=True))


def iterates(
    stage_prox: admm.Prox,
    system: System,
    start: admm.State,
    projection: Callable = projection,
    each: Each | None = None,
) -> Iterator[admm.State]:
    """Iteration (5), for equally likely scenarios that share every step, as (12g) says.

    With `each`, from `support.threads.team`, threads share the prox and the projection.
    """
    N, S, _ = system.d.shape
    parts = [slice(None)] if each is None else parallel.cut(S, N)
    proxes = [admm.stagewise(stage_prox) for _ in parts]
    projections = [projection(system._replace(x0=system.x0[part], d=system.d[:, part])) for part in parts]
    prox = parallel.side_by_side(proxes, parts, each or in_turn)
    project = parallel.side_by_side(projections, parts, each or in_turn)
    return admm.iterate(prox, project, averaging(np.full(S, 1 / S), N), start)


def closed_loop(
    stage_prox: admm.Prox,
    rho: float,
    windows: Iterable[Array],
    tol: float,
    projection: Callable = projection,
    *,
    site: Parameters = SITE,
    threads: int = 1,
) -> Iterator[Decision]:
    """Control the battery from half charge. Each window holds one step's scenarios of the net load."""
    soc = 0.5
    start = None
    with team(checks.count("threads", threads)) as each:
        for net_load_kw in windows:
            with one_blas_thread():
                began = clock()
                system = site.system(net_load_kw, soc)
                start = start or cold_start(system, rho)
                states = iterates(stage_prox, system, start, projection, each)
                state, iterations = admm.solve(states, start, site.cost.expected, tol, MAX_ITERATIONS)
                # v obeys the limits. The scenarios have one battery and one start, so all get the same v.
                cost = site.cost.expected(state.y, state.v)
                seconds = clock() - began
            yield Decision(net_load_kw, soc, state.v, cost, iterations, seconds)
            soc = site.next_charge(soc, state.v[0, 0, 1])
            start = admm.shift(state)


def training_scenarios(
    profile: pd.DataFrame, today: pd.DataFrame, seed: int, other_days: int = 12
) -> list[ScenarioSet]:
    """Scenarios to train on: three sets for the paper's day, and one for every fourth working day.

    That makes many fits, so they take the shortcut.
    """
    dates = days.working_days(profile)[0][:other_days]
    chosen = [today] * 3 + [days.one_day(profile, date) for date in dates]
    return [paper_scenarios(day, 200, seed=seed + 100 + i) for i, day in enumerate(chosen)]


def samples(
    sets: Sequence[ScenarioSet],
    count: int,
    rho: float,
    rng: np.random.Generator,
    starts: int = 12,
    site: Parameters = SITE,
) -> Array:
    """`count` points that exact ADMM visits, on problems that start within so many steps of midnight."""
    windows = [one.window(int(rng.integers(starts)), 10, N, rng) for one in sets for N in (48, 96)]
    systems = [site.system(window, soc=rng.uniform(0.3, 0.5)) for window in windows]
    runs = []
    for system in systems:
        start = cold_start(system, rho)
        runs.append(sampling.visits(iterates(site.cost.prox, system, start), start))
    pool = sampling.collect(runs, count // len(systems) + 1, rng)
    return sampling.thin_out(pool, count, rng)


@one_blas_thread()
def run(S: int = 10, N: int = 48, steps: int = 10, epochs: int = 5000, seed: int = 0) -> pd.DataFrame:
    """Draw scenarios, collect samples, train the network as in Table I, and control the battery with it.

    Returns a row for each step, with the learned prox and, on the same scenarios, with the exact one.
    """
    from lasbmpc_lite.paper import gaussian_process, icnn, training, training_data  # these need torch

    profile = days.shipped_profile()
    today = days.one_day(profile)
    rng = np.random.default_rng(seed)
    sets = training_scenarios(profile, today, seed)
    train, test = (samples(sets, count, RHO, rng) for count in (8000, 2000))
    data = training_data.TrainingData(SITE.cost, 2, RHO, train, test)
    net = training.initialise(icnn.ICNN(data.inputs), data.train.w, seed)
    training.fit(net, data, epochs, seed)

    scenarios = paper_scenarios(today, seed=seed, kernel=gaussian_process.daily_kernel())
    windows = [scenarios.window(t, S, N, rng) for t in range(steps)]
    rows: dict[tuple[str, int], Any] = {}
    for name, stage_prox in (("learned", data.envelope(net).prox), ("exact", SITE.cost.prox)):
        for t, made in enumerate(closed_loop(stage_prox, RHO, windows, tol=1e-4)):
            rows[name, t] = {"soc": made.soc, "cost (USD)": made.cost, "iterations": made.iterations}
    return pd.DataFrame(rows).T.rename_axis(["prox", "step"])
