"""The written answers, and which row of points.csv belongs to each."""

import hashlib
import itertools
from collections import defaultdict
from dataclasses import dataclass
from pathlib import Path
from typing import Any

from lasbmpc_lite.commands.course import points_file
from lasbmpc_lite.commands.course.platforms import Student
from lasbmpc_lite.commands.course.points_file import BLANK, UNMARKED, Row
from lasbmpc_lite.commands.course.questions import Passage, Question
from lasbmpc_lite.support.storage import inert


@dataclass
class Answer:
    """One student's answer to one question. Its `points` are None until they have been typed.

    `in_place` is the text of the answer cell and the prose below it. `stray` has the lines of the file that
    hold points for another text of this student's, while this one has none.
    """

    student: Student
    question: Question
    passages: list[Passage]
    note: str
    in_place: str
    points: float | None = None
    comment: str = ""
    version: int = 1
    stray: tuple[int, ...] = ()

    @property
    def key(self) -> str:
        """It changes with the text, so points never pass to a rewritten answer. No spreadsheet alters it."""
        return _key(self.student.identity, self.question.name, [tuple(one) for one in self.passages])

    @property
    def label(self) -> str:
        """What its row has under `question`."""
        return self.question.name + f" (version {self.version})" * (self.version > 1)

    @property
    def about(self) -> tuple[str, str]:
        """How the rows for any version of it name the question and the student."""
        return inert(self.question.name), self.student.id or inert(self.student.name)

    @property
    def outcome(self) -> str:
        return "not marked yet" if self.points is None else f"{self.points:g} of {self.question.out_of:g}"

    def former_key(self, name: str) -> str:
        """Files from earlier releases have keys made of the student's name and of `in_place`."""
        return _key(*self.student._replace(name=name), self.question.name, self.in_place)


def _key(*identity: Any) -> str:
    return "k" + hashlib.sha256(ascii(identity).encode()).hexdigest()[:10]


def fill_in(answers: list[Answer], path: Path) -> None:
    """Give the answers what has been typed, and add a row for each new one. A blank answer starts at 0."""
    by_key, by_name, new = points_file.read(path), defaultdict(list), []
    for row in itertools.chain(*by_key.values()):
        by_name[row.about].append(row)
    present = {one.about for one in answers}
    order = list(dict.fromkeys(one.question for one in answers))
    for one in sorted(answers, key=lambda one: order.index(one.question)):
        versions = by_name[one.about]
        own = _rows_of(one, by_key, {one.student.name} | {row.student for row in versions})
        for row in own:
            if row.about != one.about and row.about in present:
                raise ValueError(
                    f"{path}, line {row.line}: its key is that of {one.student.name}, {one.question.name}. "
                    "Was the table sorted without its last column?"
                )
        if own:
            row = points_file.counting(own, path)
            one.points, one.comment, one.version = row.points, row.comment, row.version
        else:
            one.points, one.comment = UNMARKED if one.passages else BLANK
            one.version = max((row.version for row in versions), default=0) + 1
            out_of = f"{one.question.out_of:g}"
            new.append([one.label, *one.student[:2], out_of, one.points, one.comment, one.key])
        if not any(row.is_typed for row in own):
            one.stray = tuple(row.line for row in versions if row.is_typed)
    if new:
        points_file.append(path, new)


def _rows_of(answer: Answer, by_key: dict[str, list[Row]], names: set[str]) -> list[Row]:
    """The rows with the answer's key, or with a former key under any of the student's names."""
    former = [row for name in sorted(names) for row in by_key.get(answer.former_key(name), [])]
    if answer.passages and not answer.in_place:  # it was taken for a blank, and given its 0 unseen
        former = [row for row in former if row.mark != BLANK]
    return by_key.get(answer.key, []) + former
