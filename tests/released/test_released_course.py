"""A release's assignments are still marked rightly, and the files of its marking open whole."""

import shutil
from pathlib import Path

import pytest

from lasbmpc_lite.commands import course
from lasbmpc_lite.commands.course import classroom

HERE = Path(__file__).parent
SECOND = HERE / "b6ba917"  # the first release's files stand beside this one


@pytest.mark.parametrize(
    "path", sorted(HERE.rglob("solutions/*.ipynb")), ids=lambda path: str(path.relative_to(HERE))
)
def test_its_assignments_solutions_earn_full_marks(path):
    marks = course.grade(path, timeout=600)
    assert marks.assignment == path.stem and marks.points == marks.out_of > 0


def test_its_marks_are_taken_over_and_its_files_are_known_as_ours(tmp_path, monkeypatch):
    folder = shutil.copytree(SECOND / "marking", tmp_path / "marking")
    monkeypatch.setattr(classroom, "mark", None)  # nothing may be marked again
    results = course.grade_folder(folder / "in", folder / "marks.csv", folder / "course")
    assert [result.marks.points for result in results] == [3, 2]
    assert (
        not (folder / "marks_files/kept").exists() and len(list(folder.glob("marks_files/feedback/*"))) == 2
    )
