"""Random problems with every feature and in any units, and an independent CVXPY model of them."""

import warnings
from dataclasses import dataclass, replace
from typing import Any

import cvxpy as cp
import numpy as np

import lasbmpc_lite as la

TIGHT = {"solver": "CLARABEL", "tol_gap_rel": 1e-10, "tol_gap_abs": 1e-10, "tol_feas": 1e-11}
REFEREES = [
    TIGHT,
    TIGHT | {"static_regularization_constant": 1e-12, "tol_feas": 1e-13},
    {"solver": "CLARABEL"},
    {"solver": "HIGHS", "time_limit": 20.0},
]


@dataclass(frozen=True)
class System:
    """Plain data. `l1`, `linear`, `ref`, `low` and `high` have an entry for each coordinate of (x, u)."""

    A: Any
    B: Any
    x0: Any
    d: Any
    Q: Any
    R: Any
    QN: Any
    ref: Any
    l1: Any
    linear: Any
    low: Any
    high: Any
    shared: int
    weights: Any
    terminal: Any = None
    x_polytope: Any = None
    u_polytope: Any = None
    penalty: Any = None
    before: Any = None
    rate_cost: Any = None
    rate_limit: Any = None
    nodes: Any = None
    recourse: tuple = ()
    constant: float = 0.0  #: what `problem()` costs more than the system from which this one was made

    def stage_cost(self):
        n = self.d.shape[2]
        cost = la.QuadraticCost(self.Q, self.R, self.ref[:n], self.ref[n:])
        return cost + la.L1Cost(self.l1[:n], self.l1[n:]) + la.LinearCost(self.linear[:n], self.linear[n:])

    def problem(self, stage_cost=None):
        n = self.d.shape[2]
        return la.ScenarioProblem(
            self.A,
            self.B,
            self.x0,
            self.d,
            stage_cost or self.stage_cost(),
            la.QuadraticCost(self.QN, x_ref=self.ref[:n]),
            (self.low[:n], self.high[:n]),
            (self.low[n:], self.high[n:]),
            self.shared if self.nodes is None else None,
            self.weights,
            terminal_bounds=self.terminal,
            x_polytope=self.x_polytope,
            u_polytope=self.u_polytope,
            x_penalty=self.penalty,
            u_before=self.before,
            nodes=self.nodes,
            **({"recourse": self.recourse} if self.recourse else {}),
            rate_cost=self.rate_cost,
            rate_bounds=None if self.rate_limit is None else (-self.rate_limit, self.rate_limit),
        )

    def in_units(self, unit, offset, money):
        """The same system in z' = unit * (z + offset), with its costs times `money`. |z| allows no offset."""
        n, N = self.d.shape[2], self.d.shape[1]
        X, U, ox, ou = unit[:n], unit[n:], offset[:n], offset[n:]

        def given(value, change):
            return None if value is None else change(value)

        return replace(
            self,
            A=X[:, None] * self.A / X,
            B=X[:, None] * self.B / U,
            x0=X * (self.x0 + ox),
            d=X * (self.d + (ox - self.A @ ox - self.B @ ou)),
            Q=money * self.Q / X / X[:, None],
            R=money * self.R / U / U[:, None],
            QN=money * self.QN / X / X[:, None],
            ref=unit * (self.ref + offset),
            l1=money * self.l1 / unit,
            linear=money * self.linear / unit,
            low=unit * (self.low + offset),
            high=unit * (self.high + offset),
            terminal=given(self.terminal, lambda box: [X * (side + ox) for side in box]),
            x_polytope=given(self.x_polytope, lambda P: (P[0] / X, P[1] + P[0] @ ox)),
            u_polytope=given(self.u_polytope, lambda P: (P[0] / U, P[1] + P[0] @ ou)),
            penalty=given(self.penalty, lambda price: money * price / X),
            before=given(self.before, lambda u: U * (u + ou)),
            rate_cost=given(self.rate_cost, lambda W: money * W / U / U[:, None]),
            rate_limit=given(self.rate_limit, lambda limit: U * limit),
            constant=money * N * (self.linear @ offset),
        )

    def _scenario(self, x, u):
        """The cost of one scenario's states and inputs, and the expressions that must not be positive."""
        n, N = self.d.shape[2], self.d.shape[1]
        z = cp.hstack([x[:-1], u])
        away = z - np.tile(self.ref, (N, 1))
        cost = _squares(away[:, :n], self.Q) + _squares(away[:, n:], self.R) + cp.sum(z @ self.linear)
        cost += _squares(x[N:] - self.ref[None, :n], self.QN)
        cost += cp.sum(cp.abs(z) @ self.l1) if self.l1.any() else 0
        excesses = []
        for i in range(len(self.low)):
            values = x[1:, i] if i < n else u[:, i - n]
            price = np.inf if i >= n or self.penalty is None else self.penalty[i]
            for sign, limit in ((-1, self.low[i]), (1, self.high[i])):
                if np.isfinite(limit) and price == np.inf:
                    excesses.append(sign * (values - limit))
                elif np.isfinite(limit):
                    cost += price * cp.sum(cp.pos(sign * (values - limit)))
        for sign, side in zip((-1, 1), self.terminal or (), strict=False):
            excesses += [sign * (x[N, i] - side[i]) for i in range(n) if np.isfinite(side[i])]
        for values, faces in ((x[1:], self.x_polytope), (u, self.u_polytope)):
            excesses += [values @ faces[0].T - np.tile(faces[1], (N, 1))] if faces else []
        if self.before is not None:
            du = (np.eye(N) - np.eye(N, k=-1)) @ u - np.outer(np.eye(N)[0], self.before)
            cost += 0 if self.rate_cost is None else _squares(du, self.rate_cost)
            excesses += [] if self.rate_limit is None else [cp.abs(du) - np.tile(self.rate_limit, (N, 1))]
        return cost, excesses

    def _at(self, s, k):
        return [np.broadcast_to(M, (*self.d.shape[:2], *M.shape[-2:]))[s, k] for M in (self.A, self.B)]

    def _moved(self, s, x, u):
        if self.A.ndim == self.B.ndim == 2:
            return x[:-1] @ self.A.T + u @ self.B.T
        return cp.vstack([self._at(s, k)[0] @ x[k] + self._at(s, k)[1] @ u[k] for k in range(u.shape[0])])

    @property
    def _tied(self):
        return [j for j in range(len(self.R)) if j not in self.recourse]

    @property
    def _labels(self):
        S, N, _ = self.d.shape
        return np.outer(range(S), np.arange(N) >= self.shared) if self.nodes is None else self.nodes

    def _ties(self, s, u, earlier):
        firsts = (self._labels == self._labels[s]).argmax(axis=0)
        entries = {first: np.ix_(firsts == first, self._tied) for first in set(firsts) - {s}}
        return [u[at] == earlier[first][at] for first, at in entries.items() if self._tied]

    def optimum(self):
        """The least cost: infinite if there is no plan, and NaN if no solver can tell."""
        (S, N, n), m = self.d.shape, len(self.R)
        total, limits, inputs = 0, [], []
        for s in range(S):
            x, u = cp.Variable((N + 1, n)), cp.Variable((N, m))
            cost, excesses = self._scenario(x, u)
            limits += [x[0] == np.broadcast_to(self.x0, (S, n))[s]]
            limits += self._ties(s, u, inputs)
            limits += [x[1:] == self._moved(s, x, u) + self.d[s], *(e <= 0 for e in excesses)]
            total += self.weights[s] * cost
            inputs.append(u)
        program = cp.Problem(cp.Minimize(total), limits)
        for options in REFEREES[::-1] if program.is_qp() and program.objective.expr.is_pwl() else REFEREES:
            with warnings.catch_warnings():
                warnings.simplefilter("ignore")
                try:
                    value = program.solve(**options)
                except cp.SolverError:
                    continue
            if program.status == "infeasible":
                return value
            if (
                program.status == "optimal"
            ):  # a solver may owe its value to dynamics that it has not quite met
                cost, breach = self.judge(np.array([u.value for u in inputs]))
                if breach < 1e-6 and abs(cost - value) <= 1e-8 * (1 + abs(value)):
                    return value
        return np.nan

    def states(self, u):
        """The states (S, N + 1, n) that follow from inputs u (S, N, m)."""
        S, N, n = self.d.shape
        x = np.zeros((S, N + 1, n)) + np.reshape(self.x0, (-1, 1, n))
        for s, k in np.ndindex(S, N):
            A, B = self._at(s, k)
            x[s, k + 1] = A @ x[s, k] + B @ u[s, k] + self.d[s, k]
        return x

    def judge(self, u):
        """The cost of inputs u (S, N, m), and their worst breach of a limit."""
        total, worst = 0.0, 0.0
        for s, x in enumerate(self.states(u)):
            cost, excesses = self._scenario(cp.Constant(x), cp.Constant(u[s]))
            total += self.weights[s] * cost.value
            worst = max([worst, *(np.max(excess.value) for excess in excesses)])
        apart = np.abs(u[:, None] - u)[..., self._tied].max(axis=3, initial=0)
        return total, max(worst, apart[self._labels[:, None] == self._labels].max())


def _squares(rows, matrix):
    values, vectors = np.linalg.eigh(matrix)
    return cp.sum_squares(rows @ (vectors * np.sqrt(values.clip(0)))) if matrix.any() else 0


def random_plant(rng, most_states=8, most_steps=20, most_scenarios=12):
    """A system with boxes and a quadratic cost: sometimes unstable, singular or infeasible."""
    n, m = rng.integers(1, most_states + 1), rng.integers(1, 4)
    S, N = rng.integers(1, most_scenarios + 1), rng.integers(1, most_steps + 1)
    A = rng.normal(size=(n, n))
    A *= rng.uniform(0.6, 1.1) / np.abs(np.linalg.eigvals(A)).max()
    turn = np.linalg.qr(rng.normal(size=(n, n)))[0] if rng.random() < 0.5 else np.eye(n)
    Q = turn @ np.diag(10 ** rng.uniform(-2, 2, n) * (rng.random(n) < 0.8)) @ turn.T
    high = np.r_[rng.uniform(1.5, 6, n), rng.uniform(0.1, 1.5, m)]
    return System(
        A=A,
        B=rng.normal(size=(n, m)),
        x0=rng.normal(size=(S, n) if rng.random() < 0.1 else n),
        d=10 ** rng.uniform(-2.5, -0.7) * rng.normal(size=(S, N, n)),
        Q=Q,
        R=np.diag(10 ** rng.uniform(-2, 2, m) * (rng.random(m) < 0.8)),
        QN=rng.choice([0, 1, 5]) * Q,
        ref=rng.normal(size=n + m) * (rng.random() < 0.4),
        l1=np.zeros(n + m),
        linear=np.zeros(n + m),
        low=np.where(rng.random(n + m) < 0.25, -np.inf, -high),
        high=np.where(rng.random(n + m) < 0.25, np.inf, high),
        shared=N,
        weights=np.full(S, 1 / S),
    )


def with_features(system, rng):
    """The system with some of all that a problem can have."""
    (S, N, n), m = system.d.shape, len(system.R)
    size = np.where(np.isfinite(system.high), np.abs(system.high), 1.0).clip(1e-3, 5)
    changes = {"shared": rng.choice([N, 1, rng.integers(1, N + 1)])}
    if rng.random() < 0.4:
        weights = 10 ** rng.uniform(-4, 0, S) * ((rng.random(S) < 0.9) | (np.arange(S) == 0))
        changes["weights"] = weights / weights.sum()
    if rng.random() < 0.3:
        changes["l1"] = system.l1 + 10 ** rng.uniform(-2, 2, n + m) * (rng.random(n + m) < 0.6)
    if rng.random() < 0.25:  # on boxed inputs and what they move, so that there is a minimum
        boxed = np.isfinite((system.high - system.low)[n:])
        changes["linear"] = rng.normal(size=n + m) * np.r_[np.full(n, boxed.all()), boxed]
    if rng.random() < 0.2:
        changes["x_polytope"] = (
            rng.normal(size=(2, n)),
            rng.uniform(2, 6, 2) * np.abs(system.x0).max().clip(1),
        )
    if rng.random() < 0.15:
        changes["u_polytope"] = rng.normal(size=(2, m)), rng.uniform(0.3, 1, 2) * size[n:].sum()
    if rng.random() < 0.3:
        changes["penalty"] = np.where(rng.random(n) < 0.25, np.inf, 10 ** rng.uniform(-1, 4, n))
        changes["high"] = np.r_[np.maximum(system.high[:n] / 3, system.low[:n]), system.high[n:]]
    if rng.random() < 0.15 and (changes["shared"] < N - 1 or S == 1) and system.terminal is None:
        pinned = np.arange(n) == rng.integers(n)
        changes["terminal"] = (
            np.where(pinned, system.ref[:n], -np.inf),
            np.where(pinned, system.ref[:n], np.inf),
        )
    if rng.random() < 0.3:
        changes["before"] = np.clip(rng.normal(0, 0.3, m) * size[n:], system.low[n:], system.high[n:])
        changes["rate_cost"] = np.diag(10 ** rng.uniform(-2, 2, m)) if rng.random() < 0.7 else None
        changes["rate_limit"] = rng.uniform(0.2, 1, m) * size[n:] if rng.random() < 0.6 else None
    return replace(system, **changes)


def random_tree(rng, S, N):
    labels, nodes = np.zeros(S, int), []
    for _ in range(N):
        nodes.append(rng.permutation(3 * S)[np.unique(labels, return_inverse=True)[1]] - S)
        labels = 2 * nodes[-1] + (rng.random(S) < 0.5) * (rng.random() < 0.5)
    return np.transpose(nodes)


def made_feasible(system):
    """The system with its hard limits widened just so far that holding the last input meets them."""
    (S, N, n), m = system.d.shape, len(system.R)
    held = np.zeros(m) if system.before is None else system.before
    x = system.states(np.tile(held, (S, N, 1)))[:, 1:].reshape(-1, n)
    hard = np.r_[np.full(n, True) if system.penalty is None else np.isinf(system.penalty), np.full(m, False)]
    reach = 1.05 * np.r_[np.abs(x).max(axis=0), held]

    def widened(faces, points):
        return faces and (faces[0], np.maximum(faces[1], 1.05 * (points @ faces[0].T).max(axis=0)))

    return replace(
        system,
        low=np.where(hard, np.minimum(system.low, -reach), system.low),
        high=np.where(hard, np.maximum(system.high, reach), system.high),
        terminal=None,
        x_polytope=widened(system.x_polytope, x),
        u_polytope=widened(system.u_polytope, held[None]),
    )


def random_units(system, rng, decades=6):
    """A unit and an offset for each coordinate, and a unit of money."""
    count = len(system.l1)
    offset = rng.normal(size=count) * 10 ** rng.uniform(0, 4) * (rng.random() < 0.5) * (system.l1 == 0)
    return 10 ** rng.uniform(-decades, decades, count), offset, 10 ** rng.uniform(-decades, decades)


def verdict(system, units, method="auto", tol=1e-4, optimum=None, cost=None, **options):
    """Solve the system in other units, and judge the answer in its own. Any fault is an AssertionError."""
    unit, offset, money = units
    n, scaled = system.d.shape[2], system.in_units(*units)
    optimum = system.optimum() if optimum is None else optimum
    if np.isnan(optimum):
        return "no reference"
    try:
        solution = la.solve(scaled.problem(cost and cost(scaled)), method, tol, **options)
    except la.InfeasibleError as error:
        assert optimum == np.inf, f"called infeasible, but the optimum is {optimum}"
        assert error.scenario is not None and error.step is not None
        return "infeasible"
    assert solution.x.shape[2] == n and solution.u.shape[2] == len(system.R)
    if solution.status not in ("optimal", "approximate"):
        return solution.status
    value, breach = system.judge(solution.u / unit[n:] - offset[n:])
    shift = scaled.constant / money
    slack = 1e-7 * abs(optimum) + 1e-8 + 1e-12 * abs(shift)  # the reference's own error
    assert breach <= 10 * tol * max(1, np.abs(system.x0).max()), f"{solution.status}, {breach} outside"
    assert abs(solution.cost / money - shift - value) <= 10 * slack, (
        f"it costs {value}, not {solution.cost / money - shift}"
    )
    if solution.lower_bound is not None:
        assert solution.lower_bound / money - shift <= optimum + slack, f"the bound is above {optimum}"
    if solution.status == "optimal":
        assert abs(value - optimum) <= tol * abs(value + shift) + slack, f"{value} for {optimum}"
        assert solution.gap_bound is None or solution.gap_bound <= tol
    return "handed over" if "handed over" in solution.route else solution.status
