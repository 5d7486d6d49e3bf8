"""Marks a whole download, into one result for each student and assignment."""

import hashlib
import json
from collections import defaultdict
from dataclasses import asdict, dataclass, field
from datetime import date
from itertools import pairwise
from pathlib import Path
from typing import Any, NamedTuple

from lasbmpc_lite.commands.course import (
    assignments,
    earlier,
    likeness,
    platforms,
    points_file,
    questions,
    reports,
    unpacking,
    written,
)
from lasbmpc_lite.commands.course.assignments import ASSIGNMENTS, Assignment
from lasbmpc_lite.commands.course.marking import CELL_SECONDS, MarkingError, Marks, Task, mark
from lasbmpc_lite.commands.course.platforms import Student, Upload
from lasbmpc_lite.commands.course.reports import Result
from lasbmpc_lite.commands.course.unpacking import File
from lasbmpc_lite.commands.course.versions import copy_number
from lasbmpc_lite.support.progress import bar
from lasbmpc_lite.support.storage import write_text

PROGRESS_FORMAT = 1
WAITING = "the marking was interrupted. Run the same command again"


@dataclass
class _Work:
    """A notebook that can be marked. `key` changes with all that its marks depend on."""

    assignment: Assignment
    key: str
    blank: bool
    answers: dict[str, str]
    written: dict[str, tuple[list[questions.Passage], str]]
    marks: Marks | None = None
    fault: str = WAITING

    @property
    def points(self) -> float:
        return self.marks.points if self.marks else 0.0

    @property
    def untouched(self) -> bool:
        """A right answer may still end in the stub's `raise`, so the points have the last word."""
        return self.blank and not self.points

    @property
    def texts(self) -> dict[str, str]:
        """Each answer, in code or in words."""
        written = {name: "\n".join(one.text for one in found) for name, (found, _) in self.written.items()}
        return self.answers | written


@dataclass
class _Handed:
    """What one student handed in: the versions of each assignment, and what is wrong with the other files."""

    versions: dict[str, list[tuple[Upload, _Work]]] = field(default_factory=lambda: defaultdict(list))
    others: list[tuple[Upload, str]] = field(default_factory=list)


def grade_folder(
    folder: Path, table: Path, course: Path = ASSIGNMENTS, timeout: int = CELL_SECONDS, forget: bool = False
) -> list[Result]:
    """Mark a folder or a zip into a CSV file, with feedback and the platforms' tables in a folder beside it.

    Each notebook's marks are saved at once, and are not worked out again by a later call. The work from
    earlier downloads still counts, unless this call is told to `forget` it.
    """
    if table.suffix != ".csv" or table.is_dir():
        raise ValueError(f"the table must be a .csv file, not {table}")
    beside = reports.folder_of(table)
    known = assignments.load(course)
    files = unpacking.files(folder, ignore=(table, beside))
    if all(file.is_folder for file in files):
        raise ValueError(f"there are no notebooks in {folder}")
    kept = [] if forget else earlier.load(beside)
    works, problems = _recognise([*files, *(one.file for one in kept)], known, timeout)

    progress = beside / "progress.json"
    saved = _load(progress)
    points_file.read(beside / points_file.FILE)  # a slip in it is told before the long wait
    for work in works.values():
        work.marks = saved.get(work.key)
    if not forget:
        notebooks = (one for one in _uploads(files, kept, works) if one.file in works)
        handed_in = {(one.student, works[one.file].assignment.name) for one in notebooks}
        earlier.check_none_is_lost(table, beside, handed_in)
    write_text(beside / ".gitignore", "*\n")  # so that no commit hands the marks out
    try:
        for file, work in bar([pair for pair in works.items() if not pair[1].marks], "marking"):
            try:
                notebook = assignments.parse(file.content, file.path)
                work.marks = saved[work.key] = saved.get(work.key) or mark(notebook, work.assignment, timeout)
            except MarkingError as error:
                work.fault = str(error)
            else:
                marks = {key: asdict(one) for key, one in saved.items()}
                write_text(progress, json.dumps({"format": PROGRESS_FORMAT, "marks": marks}))
    finally:
        uploads = _uploads(files, kept, works)
        results = _results(uploads, works, problems)
        _add_answers(results, works, course)
        written.fill_in([one for result in results for one in result.written], beside / points_file.FILE)
        earlier.save(uploads, beside)
        reports.write(table, results)
    return results


def _recognise(
    files: list[File], known: list[Assignment], timeout: int
) -> tuple[dict[File, _Work], dict[File, str]]:
    """The files that can be marked, and the problem with each of the others."""
    works, problems = {}, {file: file.problem for file in files if file.problem}
    for file in (file for file in files if not file.problem and not file.is_folder):
        if ("assignments", "source") in pairwise(file.parts):  # in a zip of the whole clone
            problems[file] = f"{file.parts[-1]} lies among the course's own solutions"
            continue
        try:
            notebook = assignments.parse(file.content, file.parts[-1])
            assignment = assignments.recognise(notebook, file.parts[-1], known)
        except ValueError as error:
            problems[file] = str(error)
        else:
            key = hashlib.sha256(json.dumps([assignment.notebook, timeout]).encode() + file.content)
            answers = assignment.answers(notebook), questions.answers(assignment, notebook)
            works[file] = _Work(assignment, key.hexdigest(), assignment.is_blank(notebook), *answers)
    return works, problems


def _load(progress: Path) -> dict[str, Marks]:
    if not progress.exists():
        return {}
    try:
        stored = json.loads(progress.read_text(encoding="utf-8"))
        if stored["format"] != PROGRESS_FORMAT:
            raise ValueError("another format")
        return {
            key: Marks(**one | {"tasks": [Task(**task) for task in one["tasks"]]})
            for key, one in stored["marks"].items()
        }
    except (ValueError, KeyError, TypeError, AttributeError) as error:
        raise ValueError(
            f"{progress} is damaged, or from a later release. Delete it to mark afresh"
        ) from error


def _uploads(files: list[File], kept: list[Upload], works: dict[File, _Work]) -> list[Upload]:
    """This download's files with their students, and those from earlier ones that still count."""
    names = {file: work.assignment.name for file, work in works.items()}
    untouched = {file for file, work in works.items() if work.untouched}
    new = list(platforms.uploads(files, names, untouched))
    return earlier.joined(kept, new, names, untouched)


def _results(uploads: list[Upload], works: dict[File, _Work], problems: dict[File, str]) -> list[Result]:
    """A result for each student, and for each assignment that anyone has handed in."""
    names = {one.file: works[one.file].assignment.name for one in uploads if one.file in works}
    # One student's copy of the whole course must not give the class a row for what is not yet set.
    handed_in = {name for file, name in names.items() if not works[file].untouched} or set(names.values())
    students: dict[Student, _Handed] = defaultdict(_Handed)
    for upload in uploads:
        handed = students[upload.student]
        if upload.file in works:
            handed.versions[names[upload.file]].append((upload, works[upload.file]))
        elif upload.file in problems:
            handed.others.append((upload, problems[upload.file]))
    order = sorted(students, key=lambda student: (student.name.casefold(), student))
    return [_result(s, name, students[s]) for s in order for name in sorted(handed_in) or [""]]


def _add_answers(results: list[Result], works: dict[File, _Work], course: Path) -> None:
    """Give each marked result its written answers, and its notes on answers that match other texts."""
    marked = [(one, works[one.upload.file]) for one in results if one.marks and one.upload]
    chapters = {
        f"chapter {path.name[:2]}": assignments.read(path)
        for path in sorted(course.parent.glob("[0-9][0-9]_*.ipynb"))
    }
    public = {
        name: likeness.runs("\n".join(cell.source for cell in one.cells)) for name, one in chapters.items()
    }
    texts = {result.student: set[Any]() for result, _ in marked}
    for result, work in marked:
        texts[result.student] |= likeness.runs("\n".join(work.texts.values()))
    for result, work in marked:
        assignment = work.assignment
        given, solution = likeness.runs(assignment.handout), assignment.answers(assignment.notebook)
        own = {name: likeness.runs(text) - given for name, text in work.texts.items()}
        ours = {"the public solution": likeness.runs("\n".join(solution.values()))}
        others = {
            f"{one.name} {one.id}".strip(): text for one, text in texts.items() if one != result.student
        }
        result.matches.extend(likeness.notes(own, ours | public, others))
        result.titles.update(questions.titles(assignment))
        for question in questions.asked(assignment):
            found, in_place = work.written[question.name], work.answers[question.name]
            result.written.append(written.Answer(result.student, question, *found, in_place))


def _result(student: Student, assignment: str, handed: _Handed) -> Result:
    problems = [problem for _, problem in handed.others]
    problems = problems[:3] + [f"and {len(problems) - 3} more files"] * (len(problems) > 3)
    if assignment not in handed.versions:
        reason = "; ".join(problems) or (reports.OTHER_WORK if handed.versions else "no notebook")
        first = handed.others[0][0] if handed.others else None
        return Result(student, assignment, None, [f"not marked: {reason}"], first)

    *others, (upload, work) = sorted(handed.versions[assignment], key=lambda pair: _recency(*pair))
    notes = list(work.marks.notes) if work.marks else [f"not marked: {work.fault}"]
    if others:
        passed_over = ", ".join(f"{one.file.path} ({_worth(its)})" for one, its in others)
        kind = "" if all(its.untouched for _, its in others) else "resubmitted: "
        notes.append(f"{kind}{upload.file.path} counts, and not {passed_over}")
    notes += [f"also handed in: {'; '.join(problems)}"] * bool(problems)
    better = bool(work.marks) and any(its.points > work.points for _, its in others)
    return Result(student, assignment, work.marks, notes, upload, pending=work.marks is None, outdone=better)


def _worth(work: _Work) -> str:
    if work.untouched:
        return "untouched"
    return f"{work.points:g} points" if work.marks else "not marked"


class _Recency(NamedTuple):
    """Sorts a student's versions from first to last. Each field breaks the ties of those above it."""

    worked_on: bool  # an untouched copy never displaces real work
    upload_number: int
    day: date
    copy_number: int  # before the time of day, which may only say when the files were unpacked
    minute: float
    is_in_this_download: bool
    points: float
    path: str


def _recency(upload: Upload, work: _Work) -> _Recency:
    file = upload.file
    return _Recency(
        worked_on=not work.untouched,
        upload_number=upload.number,
        day=date.fromtimestamp(file.changed),
        copy_number=copy_number(file.parts[-1]),
        minute=file.changed // 60,
        is_in_this_download=not upload.is_earlier,
        points=work.points,
        path=file.path,
    )
