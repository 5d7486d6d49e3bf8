"""A course of one small assignment, and helpers for making submissions."""

import copy

import nbformat
from nbformat.v4 import new_code_cell, new_markdown_cell, new_notebook

from lasbmpc_lite.commands import course


def path_of(kind, name):
    return course.ASSIGNMENTS / kind / name / f"{name}.ipynb"


def save(path, cells):
    path.parent.mkdir(parents=True, exist_ok=True)
    nbformat.write(new_notebook(cells=cells), path)
    return path


def failed(marks):
    return {task.name: task.error for task in marks.tasks if task.points < task.out_of}


def cell(name, source, points=None, solution=False, make=new_code_cell):
    marks = {"grade": bool(points), "solution": solution, "locked": not solution, "schema_version": 3}
    return make(
        source,
        id=name,
        metadata={"nbgrader": marks | {"grade_id": name} | ({"points": points} if points else {})},
    )


CHECK = """assert f(1) == 2, f"Double it. (Expected 2, got {f(1)}.)"
### BEGIN HIDDEN TESTS
assert f(3) == 6, f"Any number. (Expected 6, got {f(3)}.)"
### END HIDDEN TESTS"""
TINY = [
    cell("given", "two = 2"),
    cell(
        "f-answer",
        "def f(x):\n    ### BEGIN SOLUTION\n    return two * x\n    ### END SOLUTION",
        solution=True,
    ),
    cell("f", CHECK, 2),
    cell("g-answer", "g = 5", solution=True),
    cell("g", "assert g == 5", 1),
    cell("why-text", "## Question A (4 points, by hand)\n\nWhy is it $2x$?", make=new_markdown_cell),
    cell("why", "Because.", 4, solution=True, make=new_markdown_cell),
]


def edited(changes):
    """The solved cells, with some rewritten or, for None, deleted."""
    cells = copy.deepcopy(TINY)
    for one in cells:
        one.source = changes.get(one.metadata.nbgrader.grade_id, one.source)
    return [one for one in cells if one.source is not None]
