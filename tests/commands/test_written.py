"""No written answer is overlooked, and no point that an instructor has typed is lost."""

import csv
import os
import shutil

import pytest
from nbformat.v4 import new_code_cell, new_markdown_cell, new_raw_cell

from lasbmpc_lite.commands import course
from tests.commands.tiny_course import TINY, cell, edited, save

pytestmark = pytest.mark.usefixtures("in_process")
STUB = "YOUR ANSWER HERE"


class Teacher:
    """Marks downloads into one table, and edits points.csv as text."""

    def __init__(self, tiny):
        self.course, self.folder = tiny, tiny.parent
        self.table, self.points = self.folder / "marks.csv", self.folder / "marks_files/points.csv"

    def hand_in(self, path, answer="So.", download="in"):
        cells = edited({"why": answer}) if isinstance(answer, str) else answer
        return save(self.folder / download / path, cells)

    def run(self, download="in", *options):
        paths = [str(self.folder / download), str(self.table), "--course", str(self.course)]
        return course.main(["grade-folder", *paths, *options])

    def mark(self, *arguments):
        """Each student's total, and how many of their answers are left to mark."""
        assert self.run(*arguments) == 0
        rows = list(csv.DictReader(self.table.read_text("utf-8-sig").splitlines()))
        return {row["student"]: (float(row["total"]), int(row["to_mark"])) for row in rows if row["total"]}

    def type(self, old, new):
        content = self.points.read_bytes()
        assert content.count(old.encode()) == 1
        self.points.write_bytes(content.replace(old.encode(), new.encode()))

    def read(self, name):
        (path,) = (self.folder / "marks_files").glob(name)
        return path.read_text("utf-8")

    def files(self):
        return {path: path.read_bytes() for path in self.folder.rglob("*") if path.is_file()}


@pytest.fixture
def teacher(tiny):
    return Teacher(tiny)


@pytest.fixture
def three(teacher):
    """Lines 2 to 4 of points.csv are for Amy, for Bob's blank and for Cai."""
    for name, answer in {"amy": "One.", "bob": STUB, "cai": "Three."}.items():
        teacher.hand_in(f"{name}.ipynb", answer)
    assert teacher.mark() == {"amy": (3, 1), "bob": (3, 0), "cai": (3, 1)}
    return teacher


@pytest.mark.parametrize("line, row", [(2, "amy,,4,,"), (3, "bob,,4,0,No answer."), (4, "cai,,4,,")])
@pytest.mark.parametrize(
    "slip",
    [
        "3,Correct, and clearly written",
        "3,Richtig, aber kurz, und ohne Beweis, leider",
        "3,Bien,",
        "1,5,",
        "1,5,Не совсем",
        "1,5",
        "0,3",
        "3",
        "3;Goed",
        '3,"Never closed',
        "3,Two\nlines",
        "3/4,",
        "三,",
        "4.5,",
    ],
)
def test_a_row_that_cannot_be_read_stops_the_run_and_changes_nothing(three, line, row, slip, capsys):
    start = row[:7]
    three.type(row, start + slip)
    three.hand_in("late.ipynb")
    before = three.files()
    assert three.run() == 2
    assert f"points.csv, line {line}: " in capsys.readouterr().err
    assert three.files() == before


@pytest.mark.parametrize(
    "typed, points, comment",
    [
        ('3,"Correct, and clearly written"', 3, "Correct, and clearly written"),
        ('"1,5","正确，但是, 太短"', 1.5, "正确，但是, 太短"),
        (' 2.25 , "So, so"', 2.25, "So, so"),
        ('.5,"Two\nlines"', 0.5, "Two\nlines"),
        ('4,The word "convex" is right', 4, "The word &quot;convex&quot; is right"),
        ("0,2 steps are missing", 0, "2 steps are missing"),
    ],
)
def test_what_is_typed_reaches_the_student(three, typed, points, comment):
    three.type("bob,,4,0,No answer.", f"bob,,4,{typed}")
    three.type("why,amy", "\r\n,,,\r\nMonday's group\r\nwhy,amy")
    assert three.mark() == {"amy": (3, 1), "bob": (3 + points, 0), "cai": (3, 1)}
    assert f"<td>Question A</td><td>{points:g} of 4</td><td>{comment}</td>" in three.read("feedback/bob*")


def test_a_file_that_a_failed_save_left_empty_erases_no_total(three, capsys):
    three.points.write_text("")
    before = three.files()
    assert three.run() == 2 and "points.csv is empty" in capsys.readouterr().err and three.files() == before


def test_a_quotation_mark_swallows_no_row(three, capsys):
    three.type("amy,,4,,", 'amy,,4,1,"Opened')
    three.type("cai,,4,,", 'cai,,4,2,closed"')
    assert three.run() == 2 and "line 2: a quotation mark" in capsys.readouterr().err


def test_points_after_the_key_are_not_passed_over(three, capsys):
    three.type("\r\nwhy,cai", ",3\r\nwhy,cai")
    assert three.run() == 2 and "line 3: there is more after its key" in capsys.readouterr().err


def test_of_two_rows_for_one_answer_the_typed_one_counts_and_two_typed_ones_are_refused(three, capsys):
    header, *rows = three.points.read_text("utf-8").splitlines()
    amy, bob = rows[0].replace("4,,", "4,2,"), rows[1].replace("0,No answer.", "1,")
    for lines in ([amy, bob, *rows], [*rows, amy, bob, amy]):
        three.points.write_text("\n".join([header, *lines]), "utf-8")
        assert three.mark() == {"amy": (5, 0), "bob": (4, 0), "cai": (3, 1)}
    three.type("amy,,4,,", "amy,,4,3,")
    assert three.run() == 2 and "line 5: line 2 marks this answer too" in capsys.readouterr().err


def test_keys_that_have_come_apart_from_their_rows_are_refused(three, capsys):
    three.type("amy,,4,,", "CAI,,4,1,")
    three.type("cai,,4,,", "amy,,4,4,")
    three.type("CAI", "cai")
    before = three.files()
    assert three.run() == 2 and "line 2: its key is that of amy" in capsys.readouterr().err
    assert three.files() == before


def around(above=(), stub=STUB, below=(), first=(), question=None):
    *start, text, answer = edited({"why": stub} | ({"why-text": question} if question else {}))
    return [*first, *start, text, *above, answer, *below]


@pytest.mark.parametrize("bare", [False, True], ids=["with metadata", "ids only"])
@pytest.mark.parametrize(
    "cells",
    [
        around(above=[new_markdown_cell("Ωmega")]),
        around(above=[new_raw_cell("Ωmega")], stub=""),
        around(above=[new_code_cell("# Ωmega")], stub="See above."),
        around(below=[new_code_cell(""), new_code_cell("print('Ωmega')")]),
        around(stub="Part 1.", below=[new_code_cell("# Ωmega")]),
        around(first=[new_markdown_cell("My answer to A: Ωmega")]),
        around(question=f"{TINY[-2].source}\n\nΩmega"),
        around(question=f"{TINY[-2].source} Ωmega"),
        around(above=[new_markdown_cell("Ωmega")])[:-1],
        [*TINY[:-2], new_markdown_cell("Ωmega")],
    ],
)
def test_an_answer_outside_its_cell_is_shown_and_left_to_mark(teacher, cells, bare):
    teacher.hand_in("amy.ipynb", [type(one)(one | {"metadata": {}}) if bare else one for one in cells])
    assert teacher.mark() == {"amy": (3, 1)}
    page = teacher.read("answers.html")
    assert "Ωmega" in page and "This answer " in page and "(BLANK)" not in page


def test_empty_cells_and_code_elsewhere_are_no_answer(teacher):
    teacher.hand_in("amy.ipynb", around([new_markdown_cell(" ")], first=[new_code_cell("import math")]))
    assert teacher.mark() == {"amy": (3, 0)} and "(BLANK)" in teacher.read("answers.html")


def test_questions_keep_their_order_and_one_cell_may_answer_both(teacher):
    second = [
        cell("also-text", "## Question B (1 point, by hand)\n\nAnd then?", make=new_markdown_cell),
        cell("also", STUB, 1, solution=True, make=new_markdown_cell),
    ]
    save(teacher.course / "source/tiny/tiny.ipynb", [*TINY, *second])
    teacher.hand_in("amy.ipynb", [*around(), *second, new_markdown_cell("A: so. B: thus.")])
    teacher.hand_in("bob.ipynb", [*around(stub="Only A."), *second])
    assert teacher.mark() == {"amy": (3, 2), "bob": (3, 1)}
    page = teacher.read("answers.html")
    places = [page.index(text) for text in ("Question A", "Why is it", "Question B", "And then?")]
    assert places == sorted(places)
    rows = [line.split(",")[:2] for line in teacher.read("points.csv").splitlines()[1:]]
    assert rows == [["why", "amy"], ["why", "bob"], ["also", "amy"], ["also", "bob"]]


def test_points_outlast_a_reworded_question(three):
    three.type("amy,,4,,", "amy,,4,2,")
    save(three.course / "source/tiny/tiny.ipynb", edited({"why-text": "## Question A\n\nHow come?"}))
    assert three.mark() == {"amy": (5, 0), "bob": (3, 0), "cai": (3, 1)}


def test_a_rewritten_answer_is_told_from_the_old_one(three, capsys):
    three.type("amy,,4,,", "amy,,4,1,")
    for version in (2, 3):
        three.hand_in("amy.ipynb", f"Try {version}.")
        assert three.mark()["amy"] == (3, 1)
        label = f"why (version {version})"
        assert three.read("points.csv").splitlines()[-1].startswith(f"{label},amy,")
        assert f"row {label}" in three.read("answers.html")
        assert f"line 2 of points.csv marks another text. Now {label} counts" in capsys.readouterr().out
    three.type("3),amy,,4,,", "3),amy,,4,4,")
    assert three.mark()["amy"] == (7, 0) and "another text" not in capsys.readouterr().out


def test_a_new_picture_is_a_new_answer(teacher):
    cells = edited({"why": "![](attachment:image.png)"})
    cells[-1].attachments = {"image.png": {"image/png": "AAAA"}}
    teacher.hand_in("amy.ipynb", cells)
    teacher.mark()
    teacher.type("amy,,4,,", "amy,,4,1,")
    cells[-1].attachments = {"image.png": {"image/png": "BBBB"}}
    teacher.hand_in("amy.ipynb", cells)
    assert teacher.mark() == {"amy": (3, 1)}


LAYOUTS = {
    "canvas": lambda name, number, upload: f"{name}_{number}_{upload}_tiny.ipynb",
    "moodle": lambda name, number, upload: f"{name}_{number}_assignsubmission_file/tiny.ipynb",
    "plain": lambda name, number, upload: f"{name}.ipynb",
}


@pytest.mark.parametrize("layout", LAYOUTS)
def test_a_download_of_late_work_adds_to_the_class(teacher, layout, capsys):
    path = LAYOUTS[layout]
    for number, name in enumerate(["amy", "björn", "cai", "dan"], 1):
        teacher.hand_in(path(name, number, 10 * number), f"By {name}.")
    teacher.mark()
    teacher.points.write_text(teacher.read("points.csv").replace(",4,,", ",4,2,"), "utf-8")
    teacher.mark()
    page = teacher.read("feedback/amy*")
    shutil.move(teacher.folder / "in", teacher.folder / "moved")

    teacher.hand_in(path("eve", 5, 50), download="late")
    teacher.hand_in(path("cai", 3, 60), edited({"g-answer": "g = 0", "why": "Anew."}), "late")
    teacher.hand_in(path("dan", 4, 70), download="late").write_text("cut off")
    whole = {"amy": (5, 0), "björn": (5, 0), "cai": (2, 1), "dan": (5, 0), "eve": (3, 1)}
    assert teacher.mark("late") == whole
    assert "would drop: amy, björn, dan\n" in capsys.readouterr().out
    assert teacher.read("feedback/amy*") == page and "By björn." in teacher.read("answers.html")
    if layout != "plain":
        assert len(teacher.read(f"{layout}_tiny.csv").splitlines()) == 1 + len(whole)
    assert teacher.mark("late") == whole
    assert teacher.mark("late", "--forget") == {"cai": (2, 1), "eve": (3, 1)}
    assert len(list(teacher.folder.glob("marks_files/handed_in/*.ipynb"))) == 3


@pytest.mark.parametrize("layout", LAYOUTS)
def test_marking_the_first_download_again_does_not_undo_a_resubmission(teacher, layout):
    first = teacher.hand_in(LAYOUTS[layout]("amy", 1, 10), edited({"g-answer": "g = 0"}))
    os.utime(first, (first.stat().st_mtime - 86400,) * 2)
    teacher.hand_in(LAYOUTS[layout]("amy", 1, 20), download="late")
    assert [teacher.mark(download)["amy"][0] for download in ("in", "late", "in")] == [2, 3, 3]


@pytest.mark.parametrize("damage", ["index.json", "*.ipynb"])
def test_damage_to_the_kept_work_drops_nobody(three, damage, capsys):
    next(three.folder.glob(f"marks_files/handed_in/{damage}")).unlink()
    three.hand_in("late.ipynb", download="late")
    before = three.files()
    assert three.run("late") == 2 and "--forget" in capsys.readouterr().err and three.files() == before
    assert len(three.mark("in", "--forget")) == 3


@pytest.mark.parametrize("layout", ["canvas", "moodle"])
@pytest.mark.parametrize("name", ["smithamy", "Ames O'Neill-李"])
def test_points_stay_with_a_student_whose_name_changes(teacher, layout, name):
    teacher.hand_in(LAYOUTS[layout]("jonesamy", 7, 10))
    teacher.mark()
    teacher.type(",4,,", ",4,3,")
    teacher.hand_in(LAYOUTS[layout](name, 7, 10), download="later")
    assert teacher.mark("later") == {name: (6, 0)}
    teacher.hand_in(LAYOUTS[layout]("third", 7, 20), edited({"why": "So.", "g-answer": "g = 0"}), "last")
    assert teacher.mark("last") == {"third": (5, 0)}


def test_names_that_only_seem_to_share_an_id_stay_apart(teacher):
    teacher.hand_in("amy_2026_11_tiny.ipynb", "Hers.")
    teacher.mark()
    teacher.hand_in("bob_2026_11_tiny.ipynb", "His.", "late")
    assert teacher.mark("late") == {"amy": (3, 1), "bob": (3, 1)}
