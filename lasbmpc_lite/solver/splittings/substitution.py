"""Puts envelopes in the place of a problem's stage costs, and refuses one that was made for another."""

import copy
import functools
from collections.abc import Sequence
from typing import Any, Protocol

import numpy as np

from lasbmpc_lite.paper.envelope import HOW_TO_TRAIN, Envelope
from lasbmpc_lite.solver.model.costs import Cost, Group
from lasbmpc_lite.solver.model.probing import unmoved_states
from lasbmpc_lite.solver.model.problem import ScenarioProblem
from lasbmpc_lite.support import checks
from lasbmpc_lite.support.checks import Array

_shipped = functools.cache(Envelope.load)


class LearnedProx(Protocol):
    """What `la.solve` asks of an envelope. It may also have `fits`, as a `la.Envelope` does."""

    @property
    def rho(self) -> float: ...

    def prox(self, x: Array, u: Array, rho: float) -> tuple[Array, Array]: ...


Envelopes = LearnedProx | Sequence[LearnedProx] | None


class NetworkCost(Cost):
    """A `la.Envelope` in the place of its cost, plus slope'z. That term only moves the prox's argument."""

    thread_safe = True

    def __init__(self, envelope: Envelope, slope: Array) -> None:
        self.envelope = envelope
        self.slope = slope
        self._pull = (
            np.where(np.isin(np.arange(len(slope)), envelope.given), 0, slope) if slope.any() else None
        )

    def value(self, x: Array, u: Array) -> Array:
        return self.envelope.value(x, u) + np.hstack([x, u]) @ self.slope

    def prox(self, x: Array, u: Array, rho: float) -> tuple[Array, Array]:
        z = self.prox_rows(np.hstack([x, u]), x.shape[1], rho)
        return z[:, : x.shape[1]], z[:, x.shape[1] :]

    def prox_rows(self, w: Array, n: int, rho: float) -> Array:
        if self._pull is not None:
            w = w - self._pull / rho
        return self.envelope.prox(w, w[:, :0], rho)[0]  # it does not mind where x ends and u begins


class LearnedCost(Cost):
    """A stage cost with a learned prox of the user's own, whose answers are checked."""

    def __init__(self, envelope: LearnedProx, cost: Cost) -> None:
        self.envelope = envelope
        self.cost = cost

    def value(self, x: Array, u: Array) -> Array:
        return self.cost.value(x, u)

    def prox(self, x: Array, u: Array, rho: float) -> tuple[Array, Array]:
        answer = self.envelope.prox(x.copy(), u.copy(), rho)
        name = f"prox() of the envelope {type(self.envelope).__name__}"
        try:
            new_x, new_u = (np.array(part, dtype=float, order="C") for part in answer)
        except (TypeError, ValueError, RuntimeError):
            raise ValueError(
                f"{name} must return a pair (x, u) of NumPy arrays, not {answer!r:.80}"
            ) from None
        if (new_x.shape, new_u.shape) != (x.shape, u.shape):
            found = f"{new_x.shape} and {new_u.shape}"
            raise ValueError(
                f"{name} must return the shapes {x.shape} and {u.shape} that it got, not {found}"
            )
        if not (np.isfinite(new_x).all() and np.isfinite(new_u).all()):
            raise ValueError(f"{name} returned NaN or infinity")
        return new_x, new_u


def has_slow_prox(problem: ScenarioProblem) -> bool:
    """Does a stage cost's prox take a numerical solve, so that "auto" has a use for an envelope?"""
    return any(group.cost.slow_prox and group.m for group in problem.groups)


def learned_groups(
    problem: ScenarioProblem, given: Envelopes, rho: float | None, method: str = "learned"
) -> tuple[list[Group], float]:
    """The problem's groups with each stage cost replaced by its envelope, and their rho.

    A cost of states alone keeps its exact prox. With "auto", so does a fast one beside a slow one.
    """
    envelopes = _as_list(problem, given)
    rho = rho or float(envelopes[0].rho)
    slow_only = method == "auto" and has_slow_prox(problem)
    groups = list(problem.groups)
    places = [i for i, group in enumerate(groups) if group.m]
    for number, place in enumerate(places):
        group = groups[place]
        match = _match(envelopes, group, number, len(places))
        slope = np.zeros(group.n + group.m)
        for envelope in envelopes if match is None else ():
            if isinstance(envelope, Envelope) and (found := slope_to(envelope, group)) is not None:
                match, slope = envelope, found
                break
        if match is None and slow_only and not group.cost.slow_prox:
            continue
        if match is None:
            step = np.arange(problem.N)[group.stages][0]
            advice = f"; for several costs, a list with one from step={step}" if step else ""
            trained_for = getattr(envelopes[0], "cost_name", "by its own account")
            raise ValueError(
                f"the envelope was trained for another cost, {trained_for}, than that of step "
                f"{step}, {group.cost!r}. {HOW_TO_TRAIN}{advice}"
            )
        if match.rho != rho:
            raise ValueError(f"the envelope was trained for rho = {match.rho:g}, not {rho:g}. {HOW_TO_TRAIN}")
        cost = NetworkCost(match, slope) if isinstance(match, Envelope) else LearnedCost(match, group.cost)
        groups[place] = group._replace(cost=cost)
    return groups, rho


def slope_to(envelope: Envelope, group: Group) -> Array | None:
    """What linear term makes the group's cost of the envelope's; None if there is none."""
    if envelope.fits(group.cost, group.n, group.m):
        return np.zeros(group.n + group.m)
    if (group.n, group.n + group.m) != (envelope.n, len(envelope.centre)):
        return None
    return group.cost.slope_against(envelope.probes, envelope.probe_values, group.n)


def holding_given(problem: ScenarioProblem, learned: list[Group] | None) -> ScenarioProblem:
    """The problem with each exact prox leaving alone the states that its envelope, if any, takes as given.

    What no input can move needs no copy in ADMM, which could only drag it into place by a large multiplier.
    """
    unmoved = unmoved_states(problem)
    held = copy.copy(problem)
    held.groups = []
    for group, used in zip(problem.groups, learned or problem.groups, strict=True):
        given = np.flatnonzero(unmoved[group.columns][: group.n]).tolist()
        if used is not group:
            wanted = getattr(getattr(used.cost, "envelope", None), "given", ())
            if not set(wanted) <= set(given):
                raise ValueError(
                    f"the envelope takes the states {list(wanted)} as given, but here an input moves one of "
                    f"them. {HOW_TO_TRAIN}"
                )
            given = list(wanted)
        held.groups.append(group._replace(cost=group.cost.holding(given) or group.cost))
    return held


def _match(envelopes: list[Any], group: Group, number: int, costs: int) -> Any:
    """The envelope for one of so many stage costs. One that cannot tell what it `fits` goes by its place."""
    if all(hasattr(envelope, "fits") for envelope in envelopes):
        return next((one for one in envelopes if one.fits(group.cost, group.n, group.m)), None)
    if len(envelopes) != costs:
        raise ValueError(
            f"the problem has {costs} stage costs, so envelope must be a list of {costs}, in the order of "
            f"their first steps, and not of {len(envelopes)}"
        )
    one = envelopes[number]
    return one if not hasattr(one, "fits") or one.fits(group.cost, group.n, group.m) else None


def _as_list(problem: ScenarioProblem, given: Any) -> list[Any]:
    if given is None:
        if problem.default_envelope is None:
            raise ValueError(f"a learned prox needs an envelope for this cost. {HOW_TO_TRAIN}")
        return [_shipped(problem.default_envelope)]
    envelopes = [given] if hasattr(given, "prox") or not isinstance(given, list | tuple) else list(given)
    if not envelopes or not all(callable(getattr(e, "prox", 0)) and hasattr(e, "rho") for e in envelopes):
        raise ValueError(
            "envelope must be an object with a number `rho` and a method `prox(x, u, rho)`, such as a "
            "la.Envelope, or a list of them; read a file with la.Envelope.load"
        )
    for envelope in envelopes:
        checks.number("the envelope's rho", envelope.rho, positive=True)
    return envelopes
