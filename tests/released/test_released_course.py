"""A release's assignments are still marked rightly, and the files of its marking open whole."""

import csv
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
def test_its_assignments_solutions_earn_full_marks(path, in_process):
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


@pytest.fixture
def third(tmp_path, monkeypatch):
    """A class that e4e00a6 marked three times.

    The instructor typed points for Amy, for Cai, whose answer in a code cell was taken for a blank, and for
    Eve, with a comma that was only put in quotes after a run had added a second row. Zoé's answer stands
    above its cell, and was given 0.
    """
    monkeypatch.setattr(classroom, "mark", None)  # nothing may be marked again
    return shutil.copytree(HERE / "e4e00a6/marking", tmp_path / "marking")


def totals(folder, download="in"):
    results = course.grade_folder(folder / download, folder / "marks.csv", folder / "course")
    return {one.student.name: (one.total, one.to_mark) for one in results}


TOTALS = {"amy": (6.5, 0), "cai": (6, 0), "dan": (3, 0), "eve": (5, 0), "fay": (3, 1), "zoé": (3, 1)}


def test_its_typed_points_all_count(third):
    points = third / "marks_files/points.csv"
    before = points.read_bytes()
    assert totals(third) == totals(third) == TOTALS
    (added,) = csv.reader(points.read_bytes().removeprefix(before).decode().splitlines())
    assert added[:6] == ["why (version 2)", "zoé", "2", "4", "", ""]
    assert not (third / "marks_files/kept").exists()
    for name, comment in {"amy": "Très bien", "cai": "Found below", "eve": "Right, but short"}.items():
        assert comment in next(third.glob(f"marks_files/feedback/{name}*")).read_text("utf-8")


def test_its_typed_points_outlast_a_change_of_name(third):
    (third / "in/amy_1_10_tiny.ipynb").rename(third / "in/ames_1_10_tiny.ipynb")
    found = totals(third)
    assert found["ames"] == TOTALS["amy"] and "amy" not in found


def test_its_class_is_not_lost_to_a_download_of_late_work(third):
    (third / "late").mkdir()
    shutil.copy(third / "in/fay_6_60_tiny.ipynb", third / "late/gus_LATE_7_70_tiny.ipynb")
    before = {path: path.read_bytes() for path in third.rglob("*.*")}
    with pytest.raises(ValueError, match="not in this download: amy, cai, dan, eve, fay, zoé. Mark the"):
        totals(third, "late")
    assert {path: path.read_bytes() for path in third.rglob("*.*")} == before
    assert totals(third) == TOTALS and totals(third, "late") == TOTALS | {"gus": (3, 1)}
