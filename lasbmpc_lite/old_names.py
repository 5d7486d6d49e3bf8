"""Keeps the module paths of earlier releases importable.

An old path with one successor is that very module. One with a tuple is a view of those modules: reading or
setting a name there reads or sets it in the module that has it. A call whose arguments have changed is
found in `old_calls`.
"""

import importlib.util
import sys
from importlib.machinery import ModuleSpec
from types import ModuleType
from typing import Any

PACKAGE = "lasbmpc_lite"
#: Each old path and its successors. "folder.*" covers the modules in it that have no line of their own.
MOVED: dict[str, str | tuple[str, ...]] = {
    "active_set": "solver.qp.interior_point",
    "admm": ("solver.splittings",),
    "admm.*": "solver.splittings",
    "admm.iteration": ("solver.splittings.consensus", "paper.admm"),
    "admm.projection": "solver.splittings.sparse_projection",
    "admm.record": "solver.splittings.base",
    "admm.splitting": ("solver.splittings.base",),
    "admm.stopping": "solver.splittings.driver",
    "auto": "solver.routes",
    "baselines": ("solver.baselines",),
    "baselines.*": "solver.baselines",
    "baselines.qp": "solver.baselines.osqp",
    "baselines.sparse_form": ("solver.baselines.sparse_form",),
    "checks": "support.checks",
    "closed_loop": "solver.closed_loop",
    "collapse": "solver.qp.collapse",
    "consensus": ("solver.splittings.consensus", "paper.admm"),
    "constraints": "solver.model.limits",
    "costs": ("solver.model.costs", "solver.model.simple_costs", "solver.model.terms"),
    "cvxpy_cost": "solver.model.cvxpy_cost",
    "envelope": "paper.envelope",
    "extras": "support.extras",
    "feasibility": "solver.baselines.feasibility",
    "icnn": ("paper.icnn", "paper.training", "paper.refinement"),
    "kernels": ("support.compiled",),
    "kernels.battery": ("solver.battery.reach", "solver.battery.projection"),
    "kernels.consensus": ("paper.admm",),
    "kernels.icnn": ("paper.gradient_kernel",),
    "kernels.microgrid_prox": ("paper.prox",),
    "learning": ("solver.learning",),
    "learning.*": "solver.learning",
    "learning.adamw": "paper.training",
    "learning.gradient_kernel": ("paper.gradient_kernel",),
    "learning.guard": "solver.splittings.guard",
    "learning.loss": ("paper.icnn",),
    "learning.moreau_envelope": "paper.envelope",
    "learning.network": ("paper.icnn",),
    "learning.refinement": "paper.refinement",
    "learning.substitution": "solver.splittings.substitution",
    "learning.training": ("solver.learning.training", "paper.training", "paper.refinement"),
    "microgrid": ("solver.battery",),
    "microgrid.*": "solver.battery",
    "microgrid.battery": ("solver.battery.reach",),
    "microgrid.cost": "solver.battery.stage_cost",
    "microgrid.days": "paper.days",
    "microgrid.direct": "solver.battery.bisection",
    "microgrid.problem": ("solver.battery.problem", "paper.envelope"),
    "microgrid.projection": ("solver.battery.projection",),
    "microgrid.prox": ("paper.prox",),
    "microgrid.scenarios": "paper.scenarios",
    "model": ("solver.model",),
    "model.*": "solver.model",
    "model.costs": ("solver.model.costs", "solver.model.terms"),
    "model.rollout": "solver.model.problem",
    "model.sums": "solver.model.costs",
    "problem": "solver.model.problem",
    "profiles": ("sites.profiles", "paper.days"),
    "progress": "support.progress",
    "projection": "solver.splittings.sparse_projection",
    "qp": ("solver.qp",),
    "qp.*": "solver.qp",
    "reader": ("sites.reader",),
    "riccati": "solver.splittings.riccati",
    "routes": "solver.routes",
    "scenarios": "paper.scenarios",
    "solution": "solver.model.solution",
    "solver.learning.guard": "solver.splittings.guard",
    "solver.learning.substitution": "solver.splittings.substitution",
    "sparse_form": ("solver.baselines.sparse_form",),
    "spelled": "solver.model.tables",
    "storage": "support.storage",
    "study.backtest": "sites.backtest",
    "study.course": "commands.course",
    "study.forecasts": "sites.forecasts",
    "study.paper": ("study.loops", "study.stated", "paper.days"),
    "study.races": "study.rivals",
    "study.runner": ("commands.parameters", "commands.execution", "commands.run"),
    "study.speed": "study.timing",
    "study.sweep": "sites.sweep",
    "training": ("solver.learning.training", "solver.learning.sampling"),
    "training.icnn": ("paper.icnn", "paper.training", "paper.refinement"),
}
#: Names whose job has passed to another name in the same view.
RENAMED = {"Batch": "Samples", "Battery": "BatteryLimits"}
#: For an old name in a view, its adapter in `old_calls`.
ADAPTED = {
    "admm.Splitting": "Splitting",
    "admm.splitting.Splitting": "Splitting",
    "baselines.sparse_form.SparseForm": "SparseForm",
    "icnn.ICNN": "ICNN",
    "kernels.battery.project": "project_by_numbers",
    "kernels.battery.reachable": "reachable",
    "kernels.consensus.projection_input": "projection_input",
    "kernels.consensus.update": "update",
    "kernels.icnn.gradient_step": "gradient_step",
    "kernels.microgrid_prox.prox": "microgrid_prox",
    "learning.gradient_kernel.gradient_step": "gradient_step",
    "learning.network.ICNN": "ICNN",
    "microgrid.projection.project": "project",
    "microgrid.prox.prox": "microgrid_prox",
    "sparse_form.SparseForm": "SparseForm",
    "training.icnn.ICNN": "ICNN",
}


def successors(old: str) -> str | tuple[str, ...] | None:
    """Where an old path leads, or None if it was never one."""
    folder, _, name = old.partition(".")
    if old in MOVED or "." in name or f"{folder}.*" not in MOVED:
        return MOVED.get(old)
    return f"{MOVED[f'{folder}.*']}.{name}"


def _load(name: str) -> ModuleType:
    return importlib.import_module(f"{PACKAGE}.{name}")


class _View(ModuleType):
    """An old module whose names now live in several."""

    def _home(self, name: str) -> ModuleType | None:
        modules = map(_load, MOVED[self.__name__.removeprefix(f"{PACKAGE}.")])
        return None if name.startswith("__") else next((m for m in modules if name in vars(m)), None)

    def __getattr__(self, name: str) -> Any:
        if name == "__all__":
            return [name for name in dir(self) if not name.startswith("_")]
        below = f"{self.__name__}.{name}"
        if adapter := ADAPTED.get(below.removeprefix(f"{PACKAGE}.")):
            return getattr(_load("old_calls"), adapter)
        if not name.startswith("__") and _Finder().find_spec(below):
            return importlib.import_module(below)
        for known_as in (name, RENAMED.get(name, name)):
            if home := self._home(known_as):
                return getattr(home, known_as)
        raise AttributeError(f"module {self.__name__!r} has no attribute {name!r}")

    def __setattr__(self, name: str, value: Any) -> None:
        home = None if isinstance(value, ModuleType) else self._home(name)
        vars(self if home is None else home)[name] = value

    def __dir__(self) -> list[str]:
        return [name for new in MOVED[self.__name__.removeprefix(f"{PACKAGE}.")] for name in vars(_load(new))]


class _Finder:
    """Python asks this for every module that is imported."""

    def find_spec(self, name: str, path: Any = None, target: Any = None) -> ModuleSpec | None:
        package, _, old = name.partition(".")
        new = successors(old) if package == PACKAGE else None
        if new is None or (isinstance(new, str) and not importlib.util.find_spec(f"{PACKAGE}.{new}")):
            return None
        loader: Any = self
        return ModuleSpec(name, loader, is_package=True)

    def create_module(self, spec: ModuleSpec) -> ModuleType | None:
        is_view = isinstance(successors(spec.name.removeprefix(f"{PACKAGE}.")), tuple)
        return _View(spec.name) if is_view else None

    def exec_module(self, module: ModuleType) -> None:
        new = successors(module.__name__.removeprefix(f"{PACKAGE}."))
        if isinstance(new, str):
            sys.modules[module.__name__] = _load(new)


def install() -> None:
    """Let `import` find the old paths. They come before any empty folder that an upgrade has left behind."""
    sys.meta_path.insert(0, _Finder())
