"""The course's notebooks: their student versions, and a student's work put back into one."""

import ast
import copy
import json
import re
import warnings
from collections import defaultdict
from dataclasses import dataclass
from functools import cached_property
from pathlib import Path
from typing import Any

from lasbmpc_lite.commands import checkout
from lasbmpc_lite.support.extras import require
from lasbmpc_lite.support.storage import write_text

ASSIGNMENTS = (checkout() or Path()) / "notebooks" / "assignments"
#: The steps of `nbgrader generate_assignment` that need no database.
RELEASE_STEPS = (
    "LockCells ClearSolutions ClearOutput ClearHiddenTests ClearMarkScheme ComputeChecksums CheckCellMetadata"
)
#: What stands in place of an answer. Earlier releases gave the error no message.
RAISE, TEXT_STUB = "raise NotImplementedError(", "YOUR ANSWER HERE"
CODE_STUB = f'# YOUR CODE HERE\n{RAISE}"Replace this line with your answer, and run its cell again.")'
#: A student in Colab installs this package in a cell. The marker's own version must stay.
INSTALLS_US = re.compile(r"(?m)^([ \t]*)[%!].*\bpip3? +install\b.*lasbmpc.*$")
FROM_COLAB = re.compile(r"(?m)^([ \t]*)from google\.colab import +(\w[\w, ]*)")


def parse(content: bytes, name: str) -> Any:
    """A notebook, or a ValueError that says that the file is none."""
    nbformat = require("nbformat", "notebooks")
    if not content.strip():
        raise ValueError(f"{name} is empty")
    try:
        with warnings.catch_warnings(action="ignore"):  # about cell ids, which it repairs
            text = content.decode(json.detect_encoding(content))
            notebook = nbformat.convert(nbformat.reader.reads(text), 4)
        if all(isinstance(cell.source + cell.cell_type + grade_id(cell), str) for cell in notebook.cells):
            return notebook
    except (ValueError, AttributeError, KeyError, TypeError, RecursionError, nbformat.ValidationError):
        pass
    raise ValueError(f"{name} is not a readable Jupyter notebook")


def read(path: Path) -> Any:
    """The notebook in a file."""
    return parse(path.read_bytes(), path.name)


def _stripped(notebook: Any) -> Any:
    notebook, preprocessors = copy.deepcopy(notebook), require("nbgrader.preprocessors", "course")
    for step in RELEASE_STEPS.split():
        settings = {"code_stub": {"python": CODE_STUB}} if step == "ClearSolutions" else {}
        notebook, _ = getattr(preprocessors, step)(**settings).preprocess(notebook, {})
    return notebook


def student_version(source: Path) -> str:
    """The text of a source notebook without its solutions and hidden tests."""
    return require("nbformat", "notebooks").writes(_stripped(read(source))) + "\n"


def release(course: Path = ASSIGNMENTS) -> list[Path]:
    """Write the student version of each source notebook, and return the paths."""
    sources = sorted(course.glob("source/*/*.ipynb"))
    if not sources:
        raise ValueError(f"there are no source notebooks in {course / 'source'}")
    texts = {course / "release" / path.parent.name / path.name: student_version(path) for path in sources}
    for path, text in texts.items():
        write_text(path, text)
    return list(texts)


def grade_id(cell: Any) -> str:
    """The name that nbgrader knows a cell by, or ""."""
    return cell.metadata.get("nbgrader", {}).get("grade_id", "")


def is_check(cell: Any) -> bool:
    """Does the cell give points by running?"""
    role = cell.metadata.get("nbgrader", {})
    return bool(role.get("grade")) and not role.get("solution") and cell.cell_type == "code"


@dataclass(frozen=True, eq=False)
class Assignment:
    """One notebook of the course. Unless it is `solved`, it lacks the solutions and the hidden tests."""

    name: str
    notebook: Any
    solved: bool

    def names_of(self, work: Any) -> list[str]:
        """For each cell of a student's notebook, which of ours it is, or "".

        Editors drop metadata, and some move a cell's id into it, so any one of these will do.
        """
        ours = [cell for cell in self.notebook.cells if grade_id(cell)]
        known = {key: grade_id(cell) for cell in ours for key in (cell.get("id"), grade_id(cell)) if key}
        keys = ((grade_id(cell), cell.get("id"), cell.metadata.get("id")) for cell in work.cells)
        return [next((known[str(key)] for key in each if str(key) in known), "") for each in keys]

    def filled_in(self, work: Any) -> list[Any]:
        """Our given code and checks, with the student's code after the cell that it followed.

        None of our answer cells gets in, so a deleted answer stays unanswered. nbgrader's own repair needs a
        database, and restores only cells that carry points.
        """
        v4, utils = require("nbformat.v4", "notebooks"), require("nbgrader.utils", "course")
        ours = {grade_id(cell): cell for cell in self.notebook.cells if grade_id(cell)}
        locked = {name for name, cell in ours.items() if cell.cell_type == "code" and utils.is_locked(cell)}
        before, after, place = defaultdict(list), defaultdict(list), ""
        for name, cell in zip(self.names_of(work), work.cells, strict=True):
            place = name or place
            if cell.cell_type != "code":
                continue
            source = _outside_colab(cell.source)
            if name not in locked:
                after[place].append(v4.new_code_cell(source))
            elif source != ours[name].source:
                # Ours runs after the student's version, so additions stay and changes do not.
                before[name].append(v4.new_code_cell(_imports(source) if is_check(ours[name]) else source))
        cells = after[""]
        for name, cell in ours.items():
            cells += before[name] + [copy.deepcopy(cell)] * (name in locked) + after[name]
        return [cell for cell in cells if cell.source.strip()]

    def answers(self, work: Any) -> dict[str, str]:
        """What a student's notebook has in each answer cell, with the text added below a written one."""
        found = {
            grade_id(c): "" for c in self.notebook.cells if c.metadata.get("nbgrader", {}).get("solution")
        }
        ours, place = {cell.source for cell in self.notebook.cells}, ""
        for name, cell in zip(self.names_of(work), work.cells, strict=True):
            place = name or place * (cell.source not in ours)
            if place in found and (name or (place in self.questions and cell.cell_type != "code")):
                found[place] = f"{found[place]}\n\n{cell.source.replace(TEXT_STUB, '')}".strip()
        return found

    @property
    def questions(self) -> dict[str, Any]:
        """The cells that are marked by hand. In a source notebook they hold the rubric."""
        graded = (cell for cell in self.notebook.cells if cell.metadata.get("nbgrader", {}).get("grade"))
        return {grade_id(cell): cell for cell in graded if not is_check(cell)}

    @cached_property
    def handout(self) -> str:
        """All the text that a student is given."""
        return "\n".join(c.source for c in (_stripped(self.notebook) if self.solved else self.notebook).cells)

    def is_blank(self, work: Any) -> bool:
        """Is every answer in code still the stub that was handed out?"""
        roles = {grade_id(c): c.metadata.nbgrader for c in self.notebook.cells if grade_id(c)}
        named = zip(self.names_of(work), work.cells, strict=True)
        answers = [c for name, c in named if name and roles[name].get("solution") and c.cell_type == "code"]
        return all(RAISE in cell.source for cell in answers)


def _outside_colab(source: str) -> str:
    """The code without our own install, and with Colab's helpers, such as `drive`, made to do nothing."""

    def stand_ins(line: re.Match[str]) -> str:
        indent, imported = line.groups()
        names = re.findall(r"(\w+) *(?:,|$)", imported)  # of `files as up`, only `up`
        does_nothing = "__import__('lasbmpc_lite.support.extras', fromlist='*').Absent()"
        return f"{indent}{' = '.join(names)} = {does_nothing}"

    return FROM_COLAB.sub(stand_ins, INSTALLS_US.sub(r"\1pass", source))


def _imports(source: str) -> str:
    try:
        statements = ast.parse(source).body
    except (SyntaxError, ValueError):
        return ""
    return "\n".join(ast.unparse(one) for one in statements if isinstance(one, ast.Import | ast.ImportFrom))


def load(course: Path) -> list[Assignment]:
    """The course's source notebooks, or else its released ones."""
    for folder in ("source", "release"):
        if paths := sorted(course.glob(f"{folder}/*/*.ipynb")):
            return [Assignment(path.parent.name, read(path), folder == "source") for path in paths]
    raise ValueError(f"there are no assignments in {course}; name their folder with --course")


def recognise(work: Any, name: str, assignments: list[Assignment]) -> Assignment:
    """The assignment with which a student's notebook shares the most cells."""
    shared = {one: len(set(one.names_of(work)) - {""}) for one in assignments}
    if not any(shared.values()):
        raise ValueError(f"{name} has no cell of any assignment. Start from a release notebook")
    return max(shared, key=shared.__getitem__)
