"""What an assignment asks in words, and where in a student's notebook the answer stands."""

import re
from collections import defaultdict
from collections.abc import Iterator
from typing import Any, NamedTuple

from lasbmpc_lite.commands.course.assignments import TEXT_STUB, Assignment, grade_id

#: A heading of ours, such as "## Question A (3 points, by hand)", without its points.
HEADING = re.compile(r"(?m)^#+ +(.*?)(?: *\([\d.]+ points?\b.*\))? *$")
BESIDE = "includes text from outside its answer cell"
ELSEWHERE = "has nothing in its place, so this is the text from elsewhere in the notebook"


class Passage(NamedTuple):
    """What one cell says. Each of its pasted `images` is a name and a data URL."""

    text: str
    is_markdown: bool = True
    images: tuple[tuple[str, str], ...] = ()


class Question(NamedTuple):
    """`name` is its cell's id, and `title` what students know it by."""

    name: str
    title: str
    text: str
    rubric: str
    out_of: float


def _graded(assignment: Assignment) -> Iterator[tuple[Any, str, str]]:
    """Each cell that gives points, with its title and the text under that title. With none, its id serves."""
    title = text = ""
    for cell in assignment.notebook.cells:
        if cell.metadata.get("nbgrader", {}).get("grade"):
            yield cell, title or grade_id(cell), text.strip()
            title = text = ""
        elif cell.cell_type == "markdown":
            text += f"\n\n{cell.source}"
            if HEADING.search(cell.source):
                *_, title, text = HEADING.split(cell.source)


def titles(assignment: Assignment) -> dict[str, str]:
    """The title of each task and question, by its cell's id."""
    return {grade_id(cell): title for cell, title, _ in _graded(assignment)}


def asked(assignment: Assignment) -> list[Question]:
    """The questions that are marked by hand, in their order."""
    return [
        Question(grade_id(cell), title, text, _passage(cell).text, cell.metadata.nbgrader.points)
        for cell, title, text in _graded(assignment)
        if grade_id(cell) in assignment.questions
    ]


def answers(assignment: Assignment, work: Any) -> dict[str, tuple[list[Passage], str]]:
    """Each question's answer, and a note if it is not just the answer cell.

    An answer is all that the student has written from the question's text down to our next cell. If that is
    nothing, any other prose of theirs may hold it, so it is blank only if there is none.
    """
    cells = assignment.notebook.cells
    ours = {grade_id(cell): cell for cell in cells if grade_id(cell)}
    question_at = {name: name for name in assignment.questions}
    for above, cell in zip(cells, cells[1:], strict=False):
        if grade_id(cell) in assignment.questions and above.cell_type == "markdown" and grade_id(above):
            question_at.setdefault(grade_id(above), grade_id(cell))
    handed_out = {cell.source for cell in cells if not grade_id(cell)}

    found, spread, prose, place = defaultdict(list), set(), [], ""
    for name, cell in zip(assignment.names_of(work), work.cells, strict=True):
        if not name and cell.source in handed_out:
            place = ""
            continue
        place = name or place
        question, passage = question_at.get(place, ""), _passage(cell)
        if name and name != question:
            passage = _added(passage, ours[name].source)
        if not passage.text and not passage.images:
            continue
        found[question].append(passage)
        if not name or name != question:
            spread.add(question)
            if question or cell.cell_type != "code":
                prose.append(passage)
    return {
        name: (found[name], BESIDE * (name in spread)) if found[name] else (prose, ELSEWHERE * bool(prose))
        for name in assignment.questions
    }


def _passage(cell: Any) -> Passage:
    attachments = cell.get("attachments")
    images = tuple(
        (name, f"data:{kind};base64,{data}")
        for name, forms in (attachments.items() if isinstance(attachments, dict) else ())
        for kind, data in (forms.items() if isinstance(forms, dict) else ())
        if kind.startswith("image/")
    )
    return Passage(cell.source.replace(TEXT_STUB, "").strip(), cell.cell_type == "markdown", images)


def _added(passage: Passage, given: str) -> Passage:
    """What a student has typed into our cell. A cell that lacks a line of ours is older."""
    ours = {line.strip() for line in given.replace(TEXT_STUB, "").splitlines()}
    lines = [line for line in passage.text.splitlines() if line.strip() not in ours]
    if lines and all(line in passage.text for line in ours):
        return passage._replace(text="\n".join(lines).strip())
    return Passage("")
