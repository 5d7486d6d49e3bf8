"""The marking of one notebook copes with what students hand in, and with a busy or faulty machine."""

import re
import shutil
import sys

import nbformat
import psutil
import pytest
from nbformat.v4 import new_code_cell, new_notebook

from lasbmpc_lite.commands import course
from lasbmpc_lite.commands.course import clock, marking, running
from tests.commands.test_cpu_torch import fake_wheel
from tests.commands.tiny_course import TINY, edited, failed, save


@pytest.fixture(autouse=True)
def the_model_solution_is_right(monkeypatch):
    """A lost point would start one more kernel for it. test_classroom.py has a model solution that fails."""
    monkeypatch.setattr(marking, "_fault_of_ours", lambda *_: "")


def test_a_renamed_file_with_extra_cells_and_warnings_passes(tiny, tmp_path, capsys):
    cells = edited(
        {"f-answer": "def f(x):\n    warnings.warn('careful')\n    return x + x", "g-answer": None}
    )
    cells[1:1] = [new_code_cell("import warnings"), new_code_cell("")]
    cells.insert(-3, new_code_cell("g = 2 + 3"))
    path = save(tmp_path / "final version (2).ipynb", cells)
    before = path.read_bytes()
    assert course.main(["grade", str(path), "--course", str(tiny)]) == 0
    assert re.search(r"f +2 / 2\n +g +1 / 1\nAutomatic marks: 3 / 3", capsys.readouterr().out)
    assert path.read_bytes() == before


def test_deleted_and_edited_cells_gain_nothing(tiny, tmp_path, in_process):
    changes = {"given": None, "f-answer": "f = lambda x: two", "f": "pass", "g-answer": None, "g": None}
    marks = course.grade(save(tmp_path / "a.ipynb", edited(changes)), tiny)
    assert marks.points == 0 and marks.out_of == 3
    assert marks.notes == ["deleted cells: given g-answer g"]


def test_without_the_sources_only_visible_checks_run(tiny, tmp_path, in_process):
    shutil.rmtree(tiny / "source")
    marks = course.grade(save(tmp_path / "a.ipynb", edited({"f-answer": "f = lambda x: 2"})), tiny)
    assert marks.points == 3 and "visible checks only" in marks.notes[0]


def test_an_endless_loop_costs_only_its_task(tiny, tmp_path, capsys):
    path = save(tmp_path / "a.ipynb", edited({"f-answer": "def f(x):\n    while True:\n        pass"}))
    assert course.main(["grade", str(path), "--course", str(tiny), "--timeout", "2"]) == 1
    assert re.search(r"f +0 / 2 .*endless loop\?\n +g +1 / 1", capsys.readouterr().out)


@pytest.mark.parametrize(
    "body",
    ["os._exit(1)", "signal.signal(signal.SIGINT, signal.SIG_IGN); time.sleep(600)"],
    ids=["dies", "hangs"],
)
def test_checks_that_never_ran_earn_nothing(body, tiny, tmp_path):
    path = save(tmp_path / "a.ipynb", edited({"f-answer": f"import os, signal, time\ndef f(x):\n    {body}"}))
    marks = course.grade(path, tiny, timeout=2)
    assert marks.points == 0 and "kernel" in failed(marks)["g"]


@pytest.mark.parametrize("spare", ["", " \n", "y = 1"], ids=["empty", "blank", "innocent"])
def test_a_dead_kernel_costs_nothing_above_it_and_blames_nothing_below(spare, tiny, tmp_path):
    fatal = "import os\nclass Fatal:\n    def __eq__(self, other): os._exit(1)\ng = Fatal()"
    cells = edited({"g-answer": fatal})
    cells[1:1] = [new_code_cell(spare) for _ in range(3)]
    cells.append(new_code_cell(spare))
    marks = course.grade(save(tmp_path / "a.ipynb", cells), tiny)
    assert marks.points == 2 and "kernel" in failed(marks)["g"]
    assert marks.notes == []


def test_the_cell_ids_are_enough_and_what_was_added_to_our_cells_runs(tiny, tmp_path, in_process):
    changes = {"given": "import math\ntwo = 3", "f": "import operator\nf = None"}
    changes |= {"f-answer": "f = lambda x: math.prod([two, x])", "g-answer": "g = operator.add(2, 3)"}
    cells = edited(changes)
    for one in cells:
        one.metadata = {}
    marks = course.grade(save(tmp_path / "a.ipynb", cells), tiny)
    assert marks.points == 3 and not marks.notes


def test_habits_from_colab_cost_nothing(tiny, tmp_path):
    colab = "from google.colab import drive, files as up  # mine\ndrive.mount('/content')\nup.upload()\n"
    changes = {
        "f-answer": f"{colab}f = lambda x: 2 * x\nexit()",
        "g-answer": "import time; time.sleep(1); g = 5",
    }
    marks = course.grade(save(tmp_path / "a.ipynb", edited(changes)), tiny)
    assert marks.points == 3 and not marks.notes


def test_the_note_says_where_an_error_is_and_what_to_do(tiny, tmp_path):
    changes = {"f-answer": "f = lambda x: int(input())", "g-answer": "g = (5\n+ 1 1)"}
    cells = [new_code_cell("raise NotImplementedError()"), *edited(changes)]
    marks = course.grade(save(tmp_path / "a.ipynb", cells), tiny)
    assert "Take the call out" in marks.tasks[0].feedback
    assert "starts `g = (5`: SyntaxError" in marks.notes[0] and ".py" not in marks.notes[0]


def test_feedback_keeps_a_hidden_test_to_itself(tiny, tmp_path):
    def outcome(answer):
        return course.grade(save(tmp_path / "a.ipynb", edited({"f-answer": answer})), tiny).tasks[0]

    visible, hidden = outcome("f = lambda x: 7"), outcome("f = lambda x: 2")
    assert visible.feedback == visible.error == "Double it. (Expected 2, got 7.)"
    assert "Expected 6" in hidden.error and hidden.feedback == "A further test failed. Any number."


def test_what_one_student_installs_is_gone_for_the_next(tiny, tmp_path):
    wheel = fake_wheel(tmp_path, "gadget", "1")
    for install in ("%pip", "!pip"):
        cells = edited({"g-answer": "import gadget\ng = 5"})
        cells.insert(
            0, new_code_cell(f"{install} install --no-index {wheel}\n%pip install lasbmpc-lite/none")
        )
        assert course.grade(save(tmp_path / "a.ipynb", cells), tiny).points == 3
    marks = course.grade(save(tmp_path / "a.ipynb", cells[1:]), tiny)
    assert "No module named 'gadget'" in marks.notes[0]


@pytest.mark.skipif(sys.platform != "linux", reason="it pins processes to a core")
def test_waiting_for_a_core_does_not_count_against_the_limit(tiny, tmp_path):
    crowded = """import os, subprocess, sys, time
os.sched_setaffinity(0, [min(os.sched_getaffinity(0))])
spin = "import time\\nend = time.time() + 20\\nwhile time.time() < end: pass"
rivals = [subprocess.Popen([sys.executable, "-S", "-c", spin]) for _ in range(3)]"""
    slow = "end = time.process_time() + 1\nwhile time.process_time() < end: pass\ng = 5"
    cells = edited({"f-answer": f"f = lambda x: 2 * x\n{crowded}", "g-answer": slow})
    assert course.grade(save(tmp_path / "a.ipynb", cells), tiny, timeout=2).points == 3


def test_a_waiting_cell_is_stopped_where_every_process_is_said_to_run(tiny, tmp_path, monkeypatch):
    monkeypatch.setattr(psutil.Process, "status", lambda _: psutil.STATUS_RUNNING)  # as on macOS
    cells = edited({"g-answer": "import time\ntime.sleep(30)\ng = 5"})
    marks = course.grade(save(tmp_path / "a.ipynb", cells), tiny, timeout=2)
    assert marks.points == 2 and "stopped at the time limit" in marks.notes[0]


@pytest.mark.parametrize(
    "share, said_to_run, spent",
    [(1, True, 100), (0.25, True, 25), (0, False, 100), (0, True, 100), (0.005, True, 100), (0.03, True, 5)],
    ids=["computes", "queues", "sleeps", "sleeps on macOS", "polls on macOS", "polls harder"],
)
def test_what_the_clock_counts_of_100_seconds(share, said_to_run, spent):
    watch = clock.Clock()
    for _ in range(1000):
        watch.tick(0.1, 0.1 * share, said_to_run)
    assert watch.spent == pytest.approx(spent, abs=1)


def test_a_kernel_that_does_not_start_is_tried_again_and_then_reported(
    tiny, tmp_path, monkeypatch, in_process
):
    execute, failures = running.execute, [RuntimeError("no reply")] * 5

    def unreliable(cells, limit):
        if failures:
            raise failures.pop()
        execute(cells, limit)

    monkeypatch.setattr(running, "execute", unreliable)
    path = save(tmp_path / "a.ipynb", TINY)
    with pytest.raises(course.MarkingError, match="no reply"):
        course.grade(path, tiny)
    assert course.grade(path, tiny).points == 3


def test_a_kernel_that_dies_once_costs_nothing(tiny, tmp_path):
    once = (
        f"import os\nif not os.path.exists(p := {str(tmp_path / 'died')!r}): os.mkdir(p); os._exit(1)\ng = 5"
    )
    assert course.grade(save(tmp_path / "a.ipynb", edited({"g-answer": once})), tiny).points == 3


@pytest.mark.parametrize(
    "content",
    [
        None,
        b"",
        b"\xff\xfe",
        b"[]",
        b"{}",
        b'{"nbformat": 4, "cells": [1]}',
        nbformat.writes(new_notebook()).encode(),
    ],
)
def test_a_file_that_is_no_assignment_is_refused(content, tiny, tmp_path, capsys):
    if content is not None:
        (tmp_path / "a.ipynb").write_bytes(content)
    assert course.main(["grade", str(tmp_path / "a.ipynb"), "--course", str(tiny)]) == 2
    assert "a.ipynb" in capsys.readouterr().err


def test_an_endless_loop_runs_into_the_limit_once(tiny, tmp_path):
    log = tmp_path / "log"
    loop = f"def f(x):\n    with open({str(log)!r}, 'a') as log: log.write('x')\n    while True: pass"
    cells = edited({"f-answer": loop})
    cells[3:3] = [new_code_cell("f(1)"), new_code_cell("[f(x) for x in range(3)]")]
    marks = course.grade(save(tmp_path / "a.ipynb", cells), tiny, timeout=2)
    assert marks.points == 1 and log.read_text() == "x"
