"""Whatever a chapter of release e4e00a6 calls keeps working. `-m chapters` runs them all, in minutes."""

import ast
import importlib
import inspect
import pkgutil
import shutil
from pathlib import Path
from types import ModuleType
from typing import NamedTuple

import nbformat
import pytest

from lasbmpc_lite.commands.execution import execute, solutions

RELEASE = Path(__file__).parent / "e4e00a6"
CHAPTERS = sorted(RELEASE.glob("chapters/*.ipynb"))
each_chapter = pytest.mark.parametrize("path", CHAPTERS, ids=lambda path: path.stem)


class Instance(NamedTuple):
    """What a call of one of our classes gives."""

    kind: type


class Uses(ast.NodeVisitor):
    """Follows the names that code imports from the package, and collects the uses that no longer fit."""

    def __init__(self):
        self.known, self.faults, self.calls = {}, [], 0

    def visit_Import(self, node):
        for alias in node.names:
            if alias.name.startswith("lasbmpc_lite"):
                self.known[alias.asname or alias.name] = importlib.import_module(alias.name)

    def visit_ImportFrom(self, node):
        for alias in node.names if node.module.startswith("lasbmpc_lite") else ():
            try:
                self.known[alias.asname or alias.name] = pkgutil.resolve_name(f"{node.module}.{alias.name}")
            except (ImportError, AttributeError) as error:
                self.faults.append(f"{node.module}.{alias.name}: {error}")

    def visit_Name(self, node):
        if not isinstance(node.ctx, ast.Load):
            self.known.pop(node.id, None)
        return self.known.get(node.id)

    def visit_arg(self, node):
        self.known.pop(node.arg, None)

    def visit_Assign(self, node):
        value = self.visit(node.value)
        for target in node.targets:
            self.visit(target)
            if isinstance(target, ast.Name) and value is not None:
                self.known[target.id] = value

    def visit_scope(self, node):
        """What it binds is forgotten afterwards, but a definition replaces an imported name."""
        outer = dict(self.known)
        for part in getattr(node, "generators", ()):
            self.visit(part)
        self.generic_visit(node)
        self.known = outer
        self.known.pop(getattr(node, "name", None), None)

    visit_FunctionDef = visit_ClassDef = visit_Lambda = visit_scope
    visit_ListComp = visit_SetComp = visit_DictComp = visit_GeneratorExp = visit_scope

    def visit_Attribute(self, node):
        owner = self.visit(node.value)
        if isinstance(owner, Instance):
            return self.member(owner.kind, node)
        if not isinstance(owner, ModuleType | type):
            return None
        if not hasattr(owner, node.attr):
            self.faults.append(f"{ast.unparse(node)} is gone")
        return getattr(owner, node.attr, None)

    def member(self, kind, node):
        """A method, bound. An attribute must at least be a field, or be set somewhere in the class."""
        if hasattr(kind, node.attr):
            found = inspect.getattr_static(kind, node.attr)
            return found.__get__(object()) if inspect.isfunction(found) else None
        source = "".join(inspect.getsource(base) for base in kind.__mro__ if is_ours(base))
        if f"self.{node.attr}" not in source and f" {node.attr}: " not in source:
            self.faults.append(f"{ast.unparse(node)} is gone")
        return None

    def visit_Call(self, node):
        called = self.visit(node.func)
        for argument in (*node.args, *node.keywords):
            self.visit(argument)
        if not (callable(called) and is_ours(called)):
            return None
        plain = [None for argument in node.args if not isinstance(argument, ast.Starred)]
        named = {keyword.arg: None for keyword in node.keywords if keyword.arg}
        signature = inspect.signature(called)
        is_whole = len(plain) + len(named) == len(node.args) + len(node.keywords)
        self.calls += 1
        try:
            (signature.bind if is_whole else signature.bind_partial)(*plain, **named)
        except TypeError as error:
            self.faults.append(f"{ast.unparse(node)}: {error}")
        return Instance(called) if inspect.isclass(called) else None


def is_ours(thing):
    return (getattr(thing, "__module__", None) or "").startswith("lasbmpc_lite")


def uses(*cells):
    found = Uses()
    for cell in cells:
        found.visit(ast.parse(cell))
    return found


@pytest.mark.parametrize(
    "code",
    [
        "from lasbmpc_lite.paper import nothing",
        "la.paper.nothing",
        "la.solve()",
        "[la.solve(problem, nothing=1) for problem in problems]",
        "grid = la.Microgrid()\ndef plan(): return grid.problem(*loads, nothing=1)",
        "la.Microgrid().nothing",
    ],
)
def test_the_check_finds(code):
    assert len(uses("import lasbmpc_lite as la", code).faults) >= 1


@each_chapter
def test_its_names_resolve_and_its_calls_bind(path):
    notebook = nbformat.read(path, 4)
    found = uses(*(cell.source for cell in notebook.cells if cell.cell_type == "code"), *solutions(notebook))
    assert not found.faults and found.calls >= 5


@pytest.mark.chapters
@each_chapter
def test_it_runs_with_its_solutions(path, tmp_path):
    shutil.copytree(RELEASE / "chapters", tmp_path / "notebooks")
    shutil.copytree(RELEASE / "figures", tmp_path / "figures")
    (tmp_path / "run_all.sh").touch()  # by this a chapter knows its checkout
    parameters = {"quick": True, "figures": str(tmp_path / "quick")}
    notebook = execute(tmp_path / "notebooks" / path.name, parameters, {}, tmp_path / "traceback.txt")
    assert all(cell.execution_count for cell in notebook.cells if cell.cell_type == "code")
