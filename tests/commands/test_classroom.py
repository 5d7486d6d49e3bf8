"""A made-up class, downloaded as the platforms do it, gets the right rows."""

import contextlib
import csv
import io
import os
import shutil
import signal
import subprocess
import sys
import time
import zipfile
from typing import NamedTuple

import nbformat
import pytest
from nbformat.v4 import new_code_cell, new_notebook

from lasbmpc_lite.commands import course
from lasbmpc_lite.commands.course import platforms, unpacking
from tests.commands.test_cpu_torch import fake_wheel
from tests.commands.tiny_course import TINY, cell, edited, path_of, save

SOLVED = "### BEGIN SOLUTION\nh = int\n### END SOLUTION"


class Person(NamedTuple):
    """The files in the order of upload, and the marks and a piece of the note to expect."""

    name: str
    files: dict
    points: dict
    note: str = ""
    late: bool = False


def text(cells):
    return nbformat.writes(new_notebook(cells=cells)).encode()


def zipped(files):
    with zipfile.ZipFile(stream := io.BytesIO(), "w", zipfile.ZIP_DEFLATED) as archive:
        for name, content in files.items():
            archive.writestr(name, content)
    return stream.getvalue()


def download(platform, people):
    files = {}
    for number, person in enumerate(people, 101):
        for upload, (name, content) in enumerate(person.files.items(), 100 * number):
            canvas = f"{person.name}_{'LATE_' * person.late}{number}_{upload}_{name}"
            moodle = f"{person.name}_{number}_assignsubmission_file{'_/' if number % 3 else '_'}{name}"
            files[canvas if platform == "canvas" else moodle] = content
    wrapped = {f"Week 1/{name}": content for name, content in files.items()}
    return zipped(
        {"__MACOSX/._a": "", "course_2026_12_all.zip": zipped(wrapped)} if platform == "canvas" else wrapped
    )


def rows_of(table):
    with table.open(encoding="utf-8-sig", newline="") as file:
        return list(csv.DictReader(file, quoting=csv.QUOTE_NONNUMERIC))


def assert_marked(platform, people, folder, *options):
    (folder / "class.zip").write_bytes(download(platform, people))
    assert course.main(["grade-folder", str(folder / "class.zip"), str(folder / "marks.csv"), *options]) == 0
    rows, names = rows_of(folder / "marks.csv"), sorted({name for one in people for name in one.points})
    assert len(rows) == len(people) * len(names)
    for number, person in enumerate(people, 101):
        own = [row for row in rows if row["id"] == str(number)]
        assert [row["student"].removeprefix("'") for row in own] == [person.name] * len(names)
        assert {row["assignment"]: row["points"] for row in own} == dict.fromkeys(
            names, ""
        ) | person.points, own
        assert all(row["notes"].startswith("not marked: ") for row in own if row["points"] == "")
        assert person.note in " ".join(row["notes"] for row in own), own
        assert any(row["late"] == "yes" for row in own) == (person.late and platform == "canvas")
        assert (folder / "marks_files" / own[0]["feedback"]).is_file()
    for name in names:
        imported = rows_of(folder / "marks_files" / f"{platform}_{name}.csv")
        found = (
            {row["ID"]: row[name] for row in imported}
            if platform == "canvas"
            else {row["Identifier"].removeprefix("Participant "): row["Grade"] for row in imported}
        )
        by_hand = {row["id"]: row["by_hand"] for row in rows if row["assignment"] == name}
        marked = {str(n): one.points[name] for n, one in enumerate(people, 101) if name in one.points}
        assert found == {number: points + by_hand[number] for number, points in marked.items()}
    return rows


@pytest.mark.usefixtures("in_process")
def test_a_small_class_from_each_platform(tiny, tmp_path):
    right, wrong = text(TINY), text(edited({"f-answer": "def f(x):\n    raise ValueError('<b>')"}))
    people = [
        Person("student", {"tiny.ipynb": right}, {"tiny": 3}, late=True),
        Person("student", {"tiny.IPYNB": wrong}, {"tiny": 1}),
        Person("again", {"tiny.ipynb": right, "tiny-2.ipynb": wrong}, {"tiny": 1}, "tiny.ipynb (3 points)"),
        Person("saved_by_browser", {"tiny.ipynb.json": right, "notes.pdf": ""}, {"tiny": 3}, "notes.pdf"),
        Person("packed é", {"hw.zip": zipped({"a/hw_1_2_x.ipynb": right, "../../up.txt": ""})}, {"tiny": 3}),
        Person("=1+1", {"tiny.ipynb": right}, {"tiny": 3}),
        Person("<i>printed", {"tiny.pdf": ""}, {}, "is not a notebook"),
        Person("damaged", {"tiny.ipynb": right[:50]}, {}, "not a readable Jupyter"),
        Person("damaged zip", {"hw.zip": b"PK"}, {}, "not a readable zip"),
        Person("other", {"x.ipynb": text([new_code_cell("1")])}, {}, "no cell of any assignment"),
    ]
    for platform in ("canvas", "moodle"):
        rows = assert_marked(platform, people, tmp_path, "--course", str(tiny), "--forget")
        assert "'=1+1" in [row["student"] for row in rows]
    pages = [path.read_text(encoding="utf-8") for path in tmp_path.glob("marks_files/feedback/*")]
    assert len(pages) == len(people) and sum("ValueError: &lt;b&gt;" in page for page in pages) == 2
    assert not any("<i>" in page or "f(3)" in page for page in pages)
    assert {path.name for path in tmp_path.iterdir()} == {"course", "class.zip", "marks.csv", "marks_files"}


@pytest.mark.parametrize(
    "owners",
    [
        {"one/a.ipynb": "one"},
        {"one/a.ipynb": "one", "one/more/b.ipynb": "one"},
        {"all/one.ipynb": "one", "all/two.v2.ipynb.json": "two.v2", "README.txt": "README"},
        {"all.zip/all/one/a.ipynb": "one", "all.zip/all/two.zip/a.ipynb": "two"},
        {"one/hw_2024_11_a.ipynb": "one", "two/hw_2024_11_a.ipynb": "two"},
        {"all/one_LATE_1_2_a_3_4_x.ipynb": "one"},
        {
            "first/one_1_2_a.ipynb": "one",
            "first/two_2_text.html": "two",
            "b/one_1_5_b.ipynb": "one",
            "b/two_2_6_b.ipynb": "two",
        },
        {"LATE_anon_x7Z_1_a.ipynb": "anon_x7Z", "anon_12_2_a.ipynb": "anon_12"},
        {"all/Participant_7_assignsubmission_onlinetext/onlinetext.html": "Participant"},
        {"A/one.ipynb": "A/one", "A/two.ipynb": "A/two", "B/one/a.ipynb": "B/one", "B/six/a.ipynb": "B/six"},
        {"late/a_one.ipynb": "late/a_one", "late/a_two.ipynb": "late/a_two", "six.ipynb": "six"},
        {"A/2001.ipynb": "A/2001", "A/2002.ipynb": "A/2002", "s-1.ipynb": "s-1", "s-2.ipynb": "s-2"},
        {"two.ipynb": "two"}
        | dict.fromkeys(
            ["one/a.ipynb", "one/a-1.ipynb", "one/a-2.ipynb", "one/old/a 2026-11-30.ipynb"], "one"
        )
        | dict.fromkeys(["one/one.ipynb", "one/one_final_v2.ipynb", "one/my solution (2).ipynb"], "one"),
        {"one.ipynb": "one", "one (2).ipynb": "one", "s (1).ipynb": "s (1)", "s (2).ipynb": "s (2)"},
        {"hw_1_21_one.ipynb": "hw_1_21_one", "hw_1_22_two.ipynb": "hw_1_22_two"},
        {"one_2026_01_a.ipynb": "one_2026_01_a", "two_2026_01_a.ipynb": "two_2026_01_a"},
        {"all_2026_12_x.zip/one_1_2_a.ipynb": "one"},
        {"one_1_2_x.zip/a.ipynb": "one", "one_1_2_x.zip/old/a.ipynb": "one"},
        {"one_1_21_a.ipynb": "one", "one_1_22_a-1.ipynb": "one"},
    ],
)
def test_whose_file_is_which(owners):
    files = [unpacking.File(tuple(path.split("/"))) for path in owners]
    kinds = {file: "b" if "b.ipynb" in file.path else "a" for file in files if ".ipynb" in file.path}
    assert {one.file.path: one.student.name for one in platforms.uploads(files, kinds, set())} == owners


@pytest.mark.usefixtures("in_process")
def test_a_plain_folder_with_the_table_inside_it(tiny, tmp_path):
    folder = tmp_path / "in"
    save(folder / "007/work/x.ipynb", TINY)
    save(folder / "007/.ipynb_checkpoints/x.ipynb", edited({"g-answer": None}))
    (folder / "007/z-9.ipynb").write_bytes(
        (tiny / "release/tiny/tiny.ipynb").read_bytes().replace(b"g = 5", b"raise NotImplementedError()")
    )
    (folder / "empty").mkdir()
    (folder / "link.ipynb").symlink_to(tiny / "source/tiny/tiny.ipynb")
    for _ in range(2):
        course.grade_folder(folder, folder / "marks.csv", tiny)
        rows = rows_of(folder / "marks.csv")
        assert [(row["student"], row["points"]) for row in rows] == [("007", 3), ("empty", ""), ("link", "")]


@pytest.mark.usefixtures("in_process")
def test_a_second_call_loses_nothing_that_the_teacher_wrote(tiny, tmp_path, capsys):
    table, beside = tmp_path / "marks.csv", tmp_path / "marks_files"

    def mark(*names):
        people = [Person(name, {"tiny.ipynb": text(TINY)}, {"tiny": 3}) for name in names]
        assert_marked("canvas", people, tmp_path, "--course", str(tiny), "--forget")
        return {path.read_bytes() for path in tmp_path.rglob("*") if path.is_file()}

    mark("one", "two", "six")
    mark("one", "two", "six")
    assert not (beside / "kept").exists()
    one, six, two = sorted(beside.glob("feedback/*"))
    theirs = set()
    for turn in range(2):
        for path in (table, one, two, beside / "canvas_tiny.csv", beside / "canvas_final.csv"):
            path.write_text(f"{turn}: my work in {path.name}")
        theirs |= {f"{turn}: my work in {path.name}".encode() for path in (table, one)}
        found = mark("one")
        assert theirs | {f"{turn}: my work in canvas_tiny.csv".encode()} <= found
        assert capsys.readouterr().err.count("is kept as") == 3
        assert "my work" in two.read_text() and "my work" in (beside / "canvas_final.csv").read_text()
    assert not six.exists()


def type_points(folder, points, separator=",", encoding="utf-8-sig", comment=""):
    """Fill in the file of points, and save it as a spreadsheet would."""
    path, text = folder / "marks_files/points.csv", io.StringIO()
    header, *rows = csv.reader(path.read_text("utf-8-sig").splitlines())
    filled = [[*row[:4], points(row), comment, row[6]] for row in rows[::-1]]
    csv.writer(text, delimiter=separator).writerows([header, *filled])
    path.write_bytes(text.getvalue().strip().encode(encoding))
    return path.read_bytes()


@pytest.mark.parametrize(
    "platform, separator, encoding", [("canvas", ",", "utf-8-sig"), ("moodle", ";", "cp1252")]
)
@pytest.mark.usefixtures("in_process")
def test_written_points_outlast_late_work(platform, separator, encoding, tiny, tmp_path, capsys):
    def person(name, answer):
        return Person(name, {"tiny.ipynb": text(edited({"why": answer}))}, {"tiny": 3})

    def mark(*people):
        rows = assert_marked(platform, people, tmp_path, "--course", str(tiny), "--forget")
        return {row["student"]: (row["total"], row["to_mark"]) for row in rows}

    people = [person("zoé", "<b>So</b>"), person("blank", "YOUR ANSWER HERE"), person("again", "First")]
    assert mark(*people) == {"zoé": (3, 1), "blank": (3, 0), "again": (3, 1)}
    page = (tmp_path / "marks_files/answers.html").read_text("utf-8")
    assert "&lt;b&gt;So" in page and "(BLANK)" in page and "Because." in page
    assert "passed by 3 of 3" in (said := capsys.readouterr().out) and "Written answers to mark: 2" in said

    typed = type_points(tmp_path, lambda row: row[4] or "2,5", separator, encoding, "Très <bien>")
    later = [*people[:2], person("again", "Second"), person("läte", "Sorry")]
    assert mark(*later) == {"zoé": (5.5, 0), "blank": (3, 0), "again": (3, 1), "läte": (3, 1)}
    assert mark(*people)["again"] == (5.5, 0)
    now = (tmp_path / "marks_files/points.csv").read_bytes()
    assert now.startswith(typed) and now.decode(encoding).count("läte") == 1
    (feedback,) = tmp_path.glob("marks_files/feedback/zo*")
    assert "5.5 of 7" in feedback.read_text("utf-8") and "Très &lt;bien&gt;" in feedback.read_text("utf-8")
    if platform == "canvas":
        assert feedback.name == "zo_101_10100_feedback.html"
        assert feedback.name in zipfile.ZipFile(tmp_path / "marks_files/canvas_feedback.zip").namelist()


@pytest.mark.parametrize("points", ["5", "-1", "good", "nan"])
@pytest.mark.usefixtures("in_process")
def test_points_that_cannot_be_right_are_refused(points, tiny, tmp_path):
    save(tmp_path / "in/one.ipynb", TINY)
    course.grade_folder(tmp_path / "in", tmp_path / "marks.csv", tiny)
    typed = type_points(tmp_path, lambda row: points)
    with pytest.raises(ValueError, match=f"line 2: '{points}' is not a number from 0 to 4"):
        course.grade_folder(tmp_path / "in", tmp_path / "marks.csv", tiny)
    assert (tmp_path / "marks_files/points.csv").read_bytes() == typed


@pytest.mark.usefixtures("in_process")
def test_long_answers_that_match_get_a_note_and_keep_their_points(tiny, tmp_path):
    model, chapter, shared, own = (" ".join(f"{word}{i}" for i in range(70)) for word in "abcd")
    save(tiny / "source/tiny/tiny.ipynb", edited({"why": model}))
    save(tiny.parent / "01_chapter.ipynb", [new_code_cell(f"# {chapter}")])
    changes = {"paster": {"why": model}, "reader": {"why": "So.", "g-answer": f"g = 5  # {chapter}"}}
    changes |= {"one": {"why": f"I think {shared}"}, "two": {"why": shared}, "honest": {"why": own}}
    for name, change in changes.items():
        save(tmp_path / f"in/{name}.ipynb", edited(change))
    course.grade_folder(tmp_path / "in", tmp_path / "marks.csv", tiny)
    assert {row["student"]: (row["points"], row["notes"]) for row in rows_of(tmp_path / "marks.csv")} == {
        "honest": (3, ""),
        "one": (3, "why matches two"),
        "paster": (3, "why matches the public solution"),
        "reader": (3, "g-answer matches chapter 01"),
        "two": (3, "why matches one"),
    }
    assert not any("matches" in page.read_text("utf-8") for page in tmp_path.glob("marks_files/feedback/*"))


@pytest.mark.usefixtures("in_process")
def test_which_version_counts_and_what_the_summary_warns_of(tiny, tmp_path, capsys):
    wrong, noon, day = edited({"g-answer": "g = 0"}), time.mktime((2026, 12, 1, 12, 0, 0, 0, 0, -1)), 86400
    for name, cells, later in [
        ("dated/a_2026-11-30", wrong, 0),
        ("dated/a_final", TINY, 100),
        ("days/a (1)", wrong, 0),
        ("days/a", TINY, 4 * day),
        ("tied/a_old", wrong, 0),
        ("tied/a", TINY, 0),
        ("unpacked/a-2", wrong, 0),
        ("unpacked/a", TINY, 100),
        ("x_1_2_a", TINY, 0),
    ]:
        os.utime(save(tmp_path / f"in/{name}.ipynb", cells), (noon + later,) * 2)
    table = tmp_path / "marks.csv"
    assert course.main(["grade-folder", str(tmp_path / "in"), str(table), "--course", str(tiny)]) == 0
    assert [row["points"] for row in rows_of(table)] == [3, 3, 3, 2, 3]
    said = capsys.readouterr().out
    assert said.count("more points") == 1 and "unpacked, tiny: a version with more points" in said
    assert said.count("in no table to import") == 4


@pytest.mark.usefixtures("in_process")
def test_a_copy_of_the_whole_course_counts_only_for_the_students_own_work(tiny, tmp_path):
    save(tiny / "source/later/later.ipynb", [cell("h-answer", SOLVED, solution=True), cell("h", "h()", 1)])
    course.release(tiny)
    shutil.copytree(tiny, tmp_path / "in/one/assignments", ignore=shutil.ignore_patterns("tiny"))
    shutil.copytree(tiny / "source/tiny", tmp_path / "in/one/assignments/source/tiny")
    save(tmp_path / "in/one/mine.ipynb", edited({"g-answer": "g = 0"}))
    save(tmp_path / "in/two.ipynb", TINY)
    results = course.grade_folder(tmp_path / "in", tmp_path / "marks.csv", tiny)
    found = [(one.student.name, one.assignment, one.marks.points) for one in results]
    assert found == [("one", "tiny", 2), ("two", "tiny", 3)]


def test_the_limits_of_unpacking(tmp_path, monkeypatch):
    monkeypatch.setattr(unpacking, "NOTEBOOK_BYTES", 1000)
    monkeypatch.setattr(unpacking, "TOTAL_BYTES", 20_000)
    many, deep = {f"{n}.ipynb": "0" * 1000 for n in range(21)}, b""
    for _ in range(5):
        deep = zipped({"in.zip": deep})
    path = tmp_path / "class.zip"
    path.write_bytes(zipped({"a.ipynb": "0" * 1001, "b.zip": zipped(many), "c.zip": deep, "d.ipynb": "{}"}))
    large, bomb, nested, fine = (file for file in unpacking.files(path) if not file.is_folder)
    assert "larger than" in large.problem and "past its limit" in bomb.problem
    assert "other zips" in nested.problem and fine.content == b"{}"
    path.write_bytes(zipped(many))
    with pytest.raises(ValueError, match="past its limit"):
        unpacking.files(path)


def test_a_fault_of_the_course_is_reported_and_not_marked_zero(tmp_path, capsys):
    save(tmp_path / "course/source/tiny/tiny.ipynb", edited({"given": "import not_installed\ntwo = 2"}))
    save(tmp_path / "in/one.ipynb", edited({"given": None}))
    paths = [str(tmp_path / name) for name in ("in", "marks.csv", "course")]
    assert course.main(["grade-folder", *paths[:2], "--course", paths[2]]) == 1
    (row,) = rows_of(tmp_path / "marks.csv")
    assert (
        row["points"] == ""
        and "not_installed" in row["notes"]
        and "model solution" in capsys.readouterr().out
    )


def test_ctrl_c_keeps_the_marks_so_far_and_the_next_call_goes_on(tiny, tmp_path):
    log, table = tmp_path / "log", tmp_path / "marks.csv"
    for name in "ab":
        note = f"import time\nwith open({str(log)!r}, 'a') as log: log.write({name!r})\n"
        wait = "if open(log.name).read() == 'ab': time.sleep(100)\n"
        save(tmp_path / f"in/{name}.ipynb", edited({"g-answer": note + wait + "g = 5"}))
    arguments = ["grade-folder", str(tmp_path / "in"), str(table), "--course", str(tiny)]
    start = "import signal; signal.signal(signal.SIGINT, signal.default_int_handler)"  # as in a terminal
    command = [sys.executable, "-c", f"{start}; from {course.__name__} import main; exit(main())", *arguments]
    with subprocess.Popen(command, stderr=subprocess.PIPE, text=True) as process:
        while process.poll() is None and not (log.exists() and log.read_text() == "ab"):
            time.sleep(0.05)
        process.send_signal(signal.SIGINT)
        errors = process.communicate(timeout=90)[1]
    assert process.returncode == 130 and "marks so far are kept" in errors and "Traceback" not in errors
    assert [row["points"] for row in rows_of(table)] == [3, ""]
    assert course.main(arguments) == 0
    assert [row["points"] for row in rows_of(table)] == [3, 3] and log.read_text() == "abb"


def class_of_30(folder):
    """Work on the real assignments. Each notebook differs from the others, so that each is run."""
    made = iter(range(1000))

    def work(name, *changes, first="", bare=False):
        solved, blank = (course.read(path_of(kind, name)).cells for kind in ("source", "release"))
        cells = [
            s if s.metadata.get("nbgrader", {}).get("solution") else b
            for s, b in zip(solved, blank, strict=True)
        ]
        for old, new in changes:
            (cell,) = (cell for cell in cells if old in cell.source and cell.cell_type == "code")
            cell.source = cell.source.replace(old, new)
        for cell in cells:
            cell.metadata = {} if bare else cell.metadata
        return text([new_code_cell(f"# {next(made)}\n{first}"), *cells])

    a1, a2, a3, a4, a5 = sorted(path.name for path in course.ASSIGNMENTS.glob("source/*"))
    prox, fit = (
        "np.sign(w) * np.maximum(np.abs(w) - 1 / rho, 0)",
        "loss(*value_and_gradient(net, w), true_value, true_gradient, cost)",
    )
    wrong, added = (prox, "w"), ("import numpy as np", "import numpy as np\nfrom numpy import sign")
    gadget = (prox, f"__import__('gadget') and {prox}")
    old = {
        path.stem: path.read_bytes()
        for path in course.ASSIGNMENTS.parents[1].glob("tests/released/solutions/*")
    }
    cases = [
        ({"a1_prox.ipynb": work(a1)}, {a1: 15}),
        ({"a1_prox-2.ipynb": work(a1)}, {a1: 15}, "", True),
        ({"a1.IPYNB": work(a1, wrong)}, {a1: 12}),
        ({"a1.ipynb.json": work(a1)}, {a1: 15}),
        ({"a1.ipynb": work(a1, wrong), "a1-1.ipynb": work(a1)}, {a1: 15}, "resubmitted"),
        ({"a1.ipynb": work(a1, bare=True)}, {a1: 15}),
        ({"a1.ipynb": work(a1, added, ("np.sign(w)", "sign(w)"))}, {a1: 15}),
        ({"a1.ipynb": work(a1, (prox, "by_search(np.abs, w, rho)"))}, {a1: 12}),
        (
            {
                "a1.ipynb": work(
                    a1, gadget, first=f"%pip install --no-index {fake_wheel(folder, 'gadget', '1')}"
                )
            },
            {a1: 15},
        ),
        ({"a1.ipynb": work(a1, gadget)}, {a1: 12}, "gadget"),
        ({"a1.ipynb": path_of("release", a1).read_bytes()}, {a1: 0}),
        (
            {"a1.ipynb": work(a1, ("return w - np.clip", "while True: pass\n    return w - np.clip"))},
            {a1: 12},
        ),
        ({"a1.ipynb": work(a1, ("return np.where(w >= gamma", "__import__('os')._exit(1) #"))}, {a1: 10}),
        ({"a1.ipynb": work(a1)[:999]}, {}, "not a readable"),
        ({"a1.pdf": "%PDF"}, {}, "not a notebook"),
        (
            {"work.zip": zipped({"hw/a1.ipynb": work(a1), "hw/more.zip": zipped({"a4.ipynb": work(a4)})})},
            {a1: 15, a4: 15},
        ),
        ({"work.zip": b"PK\x03\x04"}, {}, "not a readable zip"),
        ({"a2.ipynb": work(a2)}, {a2: 15}),
        ({"a2.ipynb": work(a2, bare=True), "a3.ipynb": work(a3)}, {a2: 15, a3: 15}, "", True),
        ({"a3.ipynb": work(a3, ("sigma**2 * np.eye(len(y))", "sigma * np.eye(len(y))"))}, {a3: 12}),
        ({"a4.ipynb": work(a4)}, {a4: 15}),
        ({"a4.ipynb": work(a4, bare=True)}, {a4: 15}),
        (
            {"a4.ipynb": work(a4, (fit, "loss(*value_and_gradient(net, test_set[0]), *test_set[1:])"))},
            {a4: 13},
        ),
        ({"a4.ipynb": work(a4, ("def loss_on", "training_set = test_set\ndef loss_on"))}, {a4: 13}),
        ({"a4.ipynb": work(a4, first="%pip install git+file:///nowhere/lasbmpc-lite")}, {a4: 15}),
        ({"a5.ipynb": work(a5)}, {a5: 15}),
        ({"a5.ipynb": work(a5, first="import warnings; warnings.simplefilter('always')")}, {a5: 15}),
        ({f"{name}.ipynb": content for name, content in old.items()}, dict.fromkeys(old, 15)),
        ({"Untitled.ipynb": text([new_code_cell("1")])}, {}, "no cell of any"),
    ]
    people = [Person(f"student {number}", *case) for number, case in enumerate(cases, 1)]
    return [*people, Person("=SUM(1,2)", {"a1.ipynb": work(a1)}, {a1: 15})]


@pytest.mark.large
@pytest.mark.parametrize("platform", ["canvas", "moodle"])
def test_a_class_of_30_on_a_busy_machine(platform, tmp_path):
    spin = [sys.executable, "-c", "import time\nend = time.time() + 3600\nwhile time.time() < end: pass"]
    with contextlib.ExitStack() as stack:
        for _ in range(2):
            stack.callback(stack.enter_context(subprocess.Popen(spin)).kill)
        people = class_of_30(tmp_path)
        assert_marked(platform, people[:-1], tmp_path)
        typed = type_points(tmp_path, lambda row: row[3])
        rows = assert_marked(platform, people, tmp_path)
    assert (tmp_path / "marks_files/points.csv").read_bytes().startswith(typed)
    for row in (row for row in rows if row["points"] != ""):
        is_late = row["id"] == "130"
        assert (row["total"], row["to_mark"]) == (row["points"] + 5 * (not is_late), 2 * is_late)
