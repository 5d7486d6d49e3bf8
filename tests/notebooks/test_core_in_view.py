"""The code that a chapter shows is the code that makes the results."""

import ast
import re
from pathlib import Path

import pytest

from lasbmpc_lite import paper
from lasbmpc_lite.commands.parameters import load

FOLDER = Path(__file__).parents[2] / "notebooks"
SHOWN = {
    "02": "stacked_dynamics stagewise averaging projection State iterate start_at residuals "
    "StoppingRule shift",
    "03": "Model daily_kernel",
    "04": "ICNN value_and_gradient loss adamw",
}


def definitions(source):
    """Each function and class, without its docstrings and type annotations."""
    tree = ast.parse(source)
    for node in ast.walk(tree):
        if isinstance(node, ast.FunctionDef | ast.ClassDef) and ast.get_docstring(node):
            del node.body[0]
        for field in ("annotation", "returns"):
            if hasattr(node, field):
                setattr(node, field, None)
    return [
        (node.name, ast.dump(node)) for node in tree.body if isinstance(node, ast.FunctionDef | ast.ClassDef)
    ]


CORE = [pair for path in Path(paper.__file__).parent.glob("*.py") for pair in definitions(path.read_text())]


def test_the_comparison_sees_a_change_of_sign_but_none_of_annotation():
    assert definitions("def f(a: int) -> int:\n 'Doc.'\n return -a") == definitions("def f(a):\n return -a")
    assert definitions("def f(a):\n return -a") != definitions("def f(a):\n return +a")


@pytest.mark.parametrize("path", sorted(FOLDER.glob("[0-9][0-9]_*.ipynb")), ids=lambda path: path.stem)
def test_each_definition_in_view_equals_the_cores(path):
    cells = [cell for cell in load(path).cells if cell.cell_type == "code"]
    shown = [
        pair for cell in cells if "core" in cell.metadata.get("tags", []) for pair in definitions(cell.source)
    ]
    assert [name for name, _ in shown] == SHOWN.get(path.name[:2], "").split()
    assert not [name for name, tree in shown if (name, tree) not in CORE]

    # And nothing else takes its name, so the chapter runs what it has shown.
    code = "\n".join(cell.source for cell in cells)
    for name, _ in shown:
        assert (
            len(re.findall(rf"(?m)^(?:def|class) {name}\(?|^{name} = |^from .* import .*\b{name}\b", code))
            == 1
        )


@pytest.mark.parametrize("number", ["01", "02", "03", "04", "06"])
def test_the_first_chapters_take_the_method_from_the_thin_helper(number):
    (path,) = FOLDER.glob(f"{number}_*.ipynb")
    assert "lasbmpc_lite.solver" not in path.read_text(encoding="utf-8")
