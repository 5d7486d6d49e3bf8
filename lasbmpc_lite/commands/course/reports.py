"""What marking a class writes: the table of marks, each platform's table, and each student's feedback."""

import csv
import hashlib
import io
import re
import zipfile
from collections import defaultdict
from collections.abc import Iterable, Iterator
from dataclasses import dataclass, field
from html import escape
from pathlib import Path
from typing import Any

from lasbmpc_lite.commands.course import answers_page, keeping, platforms
from lasbmpc_lite.commands.course.marking import FIRST_ERROR, Marks
from lasbmpc_lite.commands.course.platforms import Student, Upload
from lasbmpc_lite.commands.course.written import Answer
from lasbmpc_lite.support.storage import inert

COLUMNS = (
    "student assignment points out_of by_hand_out_of failed notes file id late feedback by_hand total to_mark"
)
OTHER_WORK = "no notebook for this assignment"
PAGE = """<!DOCTYPE html>
<html lang="en"><head><meta charset="utf-8"><title>{title}</title>
<meta http-equiv="Content-Security-Policy"
content="default-src 'none'; img-src data:; style-src 'unsafe-inline'">
<style>body {{font: 16px/1.5 sans-serif; max-width: 70em; margin: 2em auto; padding: 0 1em}}
td, th {{text-align: left; vertical-align: top; padding: .3em 1.5em .3em 0; border-bottom: 1px solid #ccc}}
td {{white-space: pre-wrap}} td[rowspan] {{background: #f4f4f4}}
table {{border-collapse: collapse; width: 100%}}</style></head>
<body><h1>{title}</h1>
{sections}
</body></html>
"""


@dataclass(frozen=True)
class Result:
    """One student's result in one assignment.

    It is `pending` if the lack of marks is our fault, and `outdone` if a better version does not count.
    """

    student: Student
    assignment: str
    marks: Marks | None
    notes: list[str]
    upload: Upload | None
    pending: bool = False
    outdone: bool = False
    written: list[Answer] = field(default_factory=list)
    matches: list[str] = field(default_factory=list)  #: notes on likeness, which only the instructor sees
    titles: dict[str, str] = field(default_factory=dict)  #: what students know each task by

    @property
    def by_hand(self) -> float:
        return sum((one.points or 0 for one in self.written), 0.0)

    @property
    def total(self) -> float:
        return self.by_hand + (self.marks.points if self.marks else 0)

    @property
    def to_mark(self) -> int:
        return sum(one.points is None for one in self.written)

    @property
    def late(self) -> bool | None:
        return self.upload.late if self.upload else None


def folder_of(table: Path) -> Path:
    """Where all but the table goes."""
    return table.with_name(f"{table.stem}_files")


def write(table: Path, results: list[Result]) -> None:
    """Write everything, and remove the pages and tables of an earlier call that no longer apply."""
    beside = folder_of(table)
    by_student, by_platform = defaultdict(list), defaultdict(list)
    for result in results:
        student, marks = result.student, result.marks
        by_student[student].append(result)
        if marks and student.platform:  # an empty cell could erase a grade, so the others are left out
            comment = _comment(marks, result)
            by_platform[student.platform, result.assignment].append((student, result.total, comment))

    # Excel tells the encoding by the byte-order mark that utf-8-sig writes.
    rows = [_row(result, _page_name(by_student[result.student])) for result in results]
    files = {table: _csv([COLUMNS.split(), *rows], "utf-8-sig"), beside / "answers.html": _answers(results)}
    for (platform, assignment), marked in by_platform.items():
        rows = platforms.import_table(platform, marked, assignment)
        files[beside / f"{platform}_{assignment}.csv"] = _csv(rows, "utf-8")
    with zipfile.ZipFile(for_canvas := io.BytesIO(), "w") as archive:
        for student, own in by_student.items():
            path = beside / _page_name(own)
            files[path] = _html(f"Feedback for {student.name}", _feedback(own))
            if path.name.endswith("_feedback.html"):
                archive.writestr(zipfile.ZipInfo(path.name), files[path])
    if archive.namelist():
        files[beside / "canvas_feedback.zip"] = for_canvas.getvalue()
    keeping.replace(files, beside)


def _csv(rows: list[list[Any]], encoding: str) -> bytes:
    text = io.StringIO()
    csv.writer(text, quoting=csv.QUOTE_NONNUMERIC).writerows(map(inert, row) for row in rows)
    return text.getvalue().encode(encoding, errors="replace")


def _row(result: Result, page: str) -> list[Any]:
    student, marks = result.student, result.marks
    totals = (marks.points, marks.out_of, float(marks.by_hand_out_of)) if marks else ("", "", "")
    failed = " ".join(task.name for task in marks.tasks if task.points < task.out_of) if marks else ""
    notes = "; ".join(result.notes + result.matches + ["handed in late"] * bool(result.late))
    file = result.upload.file.path if result.upload else ""
    late = {True: "yes", False: "no", None: ""}[result.late]
    by_hand = (result.by_hand, result.total, result.to_mark) if marks else ("", "", "")
    return [student.name, result.assignment, *totals, failed, notes, file, student.id, late, page, *by_hand]


def _page_name(results: list[Result]) -> str:
    """A name that is safe on any disk, and different for each student.

    Canvas takes the first two numbers in it for the student and for the upload that it comments on.
    """
    student, upload = results[0].student, max(one.upload.number if one.upload else 0 for one in results)
    if student.platform == "canvas" and upload:
        letters = re.sub("[^a-z]", "", student.name.lower())[:50] or "student"
        return f"feedback/{letters}_{student.id}_{upload}_feedback.html"
    words = "_".join(re.findall(r"\w+", student.name))[:50]
    return f"feedback/{words}-{hashlib.sha256(ascii(tuple(student)).encode()).hexdigest()[:6]}.html"


def _comment(marks: Marks, result: Result) -> str:
    failed = (task for task in marks.tasks if task.points < task.out_of)
    failures = (f"{result.titles[task.name]}: {task.feedback}" for task in failed)
    causes = (f"({note})" for note in marks.notes if note.startswith(FIRST_ERROR))
    by_hand = (f"{one.question.title}: {one.outcome}. {one.comment}".strip() for one in result.written)
    return " ".join([f"Automatic marks: {marks.points:g} of {marks.out_of:g}.", *failures, *causes, *by_hand])


def _html(title: str, lines: Iterable[str]) -> bytes:
    return PAGE.format(title=escape(title), sections="\n".join(lines)).encode(errors="replace")


def _cells(*texts: str) -> str:
    return "".join(f"<td>{escape(text)}</td>" for text in texts)


def _feedback(results: list[Result]) -> Iterator[str]:
    for result in results:
        yield f"<h2>{escape(result.assignment or 'Your files')}</h2>"
        if marks := result.marks:
            yield f"<p>Points: <b>{result.total:g} of {marks.out_of + marks.by_hand_out_of:g}</b>.</p>"
            yield "<table><tr><th>task</th><th>points</th><th>result</th></tr>"
            for task in marks.tasks:
                outcome = task.feedback or ("passed" if task.points == task.out_of else "partly passed")
                points = f"{task.points:g} of {task.out_of:g}"
                yield f"<tr>{_cells(result.titles[task.name], points, outcome)}</tr>"
            for one in result.written:
                yield f"<tr>{_cells(one.question.title, one.outcome, one.comment)}</tr>"
            yield "</table>"
        # Our own fault may quote the model solution's hidden tests.
        notes = ["not marked yet, through no fault of yours"] if result.pending else result.notes
        yield from (f"<p>Note: {escape(note)}</p>" for note in notes + ["handed in late"] * bool(result.late))


def _answers(results: list[Result]) -> bytes:
    answers = defaultdict(list)
    for result in results:
        for one in result.written:
            matches = [note for note in result.matches if note.split()[0] == one.question.name]
            answers[result.assignment].append((one, matches))
    sections = (line for name in sorted(answers) for line in answers_page.sections(name, answers[name]))
    return _html("The written answers", [answers_page.STYLE, *sections])
