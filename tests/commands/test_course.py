"""The assignments can be solved and failed."""

import re
import shutil
import subprocess
import tarfile

import nbformat
import numpy as np
import pytest

from lasbmpc_lite.commands import course
from lasbmpc_lite.commands.course import assignments, marking, questions
from tests.commands.tiny_course import TINY, failed, path_of, save
from tests.notebooks.test_notebooks import math_faults, prose

ROOT = course.ASSIGNMENTS.parents[1]
NAMES = ["a1_prox", "a2_admm", "a3_scenarios", "a4_icnn", "a5_closed_loop"]
SEARCH = "search = by_search\n    return search(lambda z: a * z + b * np.maximum(z, 0), w, rho)"
MIXED = "\n\ntraining_set = [torch.cat(pair) for pair in zip(training_set, test_set)]\n"
#: Notebooks with mistakes that do not hide each other: the task, a piece of its solution, what a student
#: might write instead, and part of the hint.
MISTAKES = [
    (
        "a1_prox",
        [
            ("a1-abs", "np.abs(w) - 1 / rho", "np.abs(w) - rho", "how far can z move?"),
            ("a1-envelope", "rho * (w - z)", "rho * (z - w)", "mind rho and the sign"),
            ("a1-bill", "return w - np.clip(w, a / rho, (a + b) / rho)", SEARCH, "calls by_search"),
        ],
    ),
    (
        "a2_admm",
        [
            ("a2-step", "x + lam_y / rho", "x + lam_y", "At rho = 3.0, step 2"),
            ("a2-balance", "primal, dual):", "dual, primal):", "should disagreement cost more"),
        ],
    ),
    ("a2_admm", [("a2-dynamics", "(y_target - h)", "(y_target + h)", "not the nearest")]),
    (
        "a3_scenarios",
        [
            ("a3-posterior", "sigma**2", "sigma", "not a variance"),
            (
                "a3-sample",
                "return mean",
                "return rng.multivariate_normal(mean, covariance, count) #",
                "not allow",
            ),
            ("a3-values", "expected_cost(for_the_mean.u[0], scenarios)", "for_the_mean.cost", "VSS is off"),
        ],
    ),
    (
        "a4_icnn",
        [
            ("a4-network", "softplus(self.raw2)", "self.raw2", "not convex"),
            ("a4-gradient", "(net, w) / rho", "(net, w)", "by 1 / rho"),
            ("a4-loss", "value - cost", "cost - value", "not penalised"),
        ],
    ),
    ("a4_icnn", [("a4-network", "softplus(self.affine1(w))", "self.affine1(w)", "all of layer 1")]),
    ("a4_icnn", [("a4-train", "### END SOLUTION", MIXED, "trained on points of test_set")]),
    (
        "a5_closed_loop",
        [
            ("a5-detect", "max(1, abs(solution.cost))", "max(1, solution.cost)", "size of the cost"),
            ("a5-repair", "return la.solve(problem, tol=tol), True", "return solution, True", "new solution"),
        ],
    ),
    (
        "a5_closed_loop",
        [("a5-repair", "trusted(solution, tol)", "true_gap(problem, solution) < tol", "true_gap")],
    ),
]
each_assignment = pytest.mark.parametrize("name", NAMES)
PATIENCE = 600  # seconds a cell, so that a busy machine fails no test


@pytest.fixture(autouse=True)
def model_solutions_run_once(monkeypatch):
    """A lost point would run the model solution again, which the next test does for each assignment."""
    monkeypatch.setattr(marking, "_fault_of_ours", lambda *_: "")


@each_assignment
def test_the_solution_earns_full_marks(name, request):
    if name != NAMES[0]:  # one has a kernel of its own here, and all have in the class of 30
        request.getfixturevalue("in_process")
    marks = course.grade(path_of("source", name), timeout=PATIENCE)
    assert not failed(marks) and not marks.notes
    stated = (
        f"{marks.out_of + marks.by_hand_out_of:g}: {marks.out_of:g} automatic and {marks.by_hand_out_of:g} by"
    )
    assert f"**Points.** {stated}" in course.read(path_of("source", name)).cells[0].source


@each_assignment
def test_the_blank_earns_nothing(name, in_process):
    marks = course.grade(path_of("release", name), timeout=PATIENCE)
    assert marks.assignment == name and marks.points == 0 < marks.out_of
    assert all(task.error.startswith("not answered") for task in marks.tasks)


def spoiled(name, mistakes, tmp_path):
    """The failures of the solution with these mistakes in it."""
    cells = [cell for cell in course.read(path_of("source", name)).cells if "nbgrader" in cell.metadata]
    for task, right, wrong, _ in mistakes:
        (answer,) = (cell for cell in cells if cell.id == f"{task}-answer")
        assert answer.source.count(right) == 1
        answer.source = answer.source.replace(right, wrong)
    return failed(course.grade(save(tmp_path / "mine.ipynb", cells), timeout=PATIENCE))


@pytest.mark.parametrize(("name", "mistakes"), MISTAKES, ids=[mistakes[0][0] for _, mistakes in MISTAKES])
def test_each_mistake_or_shortcut_fails_its_task_with_its_hint(name, mistakes, tmp_path, in_process):
    errors = spoiled(name, mistakes, tmp_path)
    for task, *_, hint in mistakes:
        assert hint in errors[task]


def test_watching_the_test_error_is_no_training_on_it(tmp_path, in_process):
    watching = ("a4-train", "return loss(", "gradient_error(net)\n    return loss(", "")
    assert not spoiled("a4_icnn", [watching], tmp_path)


def test_a_self_check_says_whether_it_passes(capsys):
    names = {}
    for cell in course.read(path_of("release", "a1_prox")).cells[:7]:
        if cell.cell_type == "code" and not assignments.is_check(cell):
            exec(cell.source, names)
    with pytest.raises(NotImplementedError, match="Replace this line with your answer"):
        exec(cell.source, names)
    exec(cell.source, names | {"prox_abs": lambda w, rho: w - np.clip(w, -1 / rho, 1 / rho)})
    assert capsys.readouterr().out == "Task 1 passes its self-check.\n"


def test_each_self_check_ends_by_naming_its_task():
    for one in assignments.load(course.ASSIGNMENTS):
        checks = filter(assignments.is_check, course.read(path_of("release", one.name)).cells)
        for number, check in enumerate(checks, 1):
            assert questions.titles(one)[check.id].startswith(f"Task {number}: ")
            assert check.source.endswith(f'\nprint("Task {number} passes its self-check.")')


def in_a_clone(start, folder):
    """Run the command from docs/teaching.md that starts so."""
    page = (ROOT / "docs/teaching.md").read_text("utf-8").replace("\\\n", "")
    subprocess.run(re.search(f"(?m)^{start} .*", page)[0], shell=True, cwd=folder, check=True)


def test_a_students_copy_and_its_chapter_link_to_each_other(tmp_path):
    shutil.copytree(course.ASSIGNMENTS / "release", tmp_path / "notebooks/assignments/release")
    for chapter in ROOT.glob("notebooks/*.ipynb"):
        shutil.copy(chapter, tmp_path / "notebooks")
    in_a_clone("cp", tmp_path)
    for name in NAMES:
        release, copy = tmp_path.rglob(f"{name}.ipynb")
        for path in (release, copy):
            links = re.findall(r"\]\((\S+\.ipynb)\)", course.read(path).cells[0].source)
            chapters = [(path.parent / link).read_text(encoding="utf-8") for link in links]
            assert any(f"release/{name}/{name}.ipynb" in chapter for chapter in chapters)


@pytest.mark.skipif(not shutil.which("git"), reason="it needs Git")
def test_no_marks_or_work_get_into_a_commit_or_the_handout(tiny, tmp_path, in_process):
    def git(*arguments):
        who = ["-c", "user.name=test", "-c", "user.email=test@example.org", "-c", "commit.gpgsign=false"]
        return subprocess.check_output(["git", *who, *arguments], cwd=clone, text=True).splitlines()

    clone = tmp_path / "clone"
    given = ["README.md", "LICENSE", "CITATION.cff", "run_all.sh"]
    given += ["pyproject.toml", "requirements.lock", "environment.yml"]
    given += ["docs/a.md", "figures/05/a.csv", "lasbmpc_lite/a.py", "notebooks/assignments/release/a/a.ipynb"]
    held_back = ["notebooks/assignments/source/a/a.ipynb", "notebooks/01_a.ipynb", "tests/a/marks.csv"]
    private = ["submissions.zip", "submissions (1)/amy.pdf", "Woche 3/jörg/a.ipynb", "docs/Abgaben.zip"]
    for name in [*given, *held_back, *private, "notebooks/assignments/mine/a/a.ipynb"]:
        save(clone / name, TINY)
    shutil.copy(ROOT / ".gitignore", clone)
    for table in ("marks.csv", "Noten.csv", "notebooks/marks_a1.csv"):
        course.grade_folder(clone / "Woche 3", clone / table, tiny)
    git("init", "-q")
    git("add", "-A")
    assert set(git("ls-files")) == {".gitignore", *given, *held_back}
    git("add", "--force", "marks.csv", "marks_files", "Woche 3")
    git("commit", "-qm", "All")
    in_a_clone("git archive", clone)
    with tarfile.open(tmp_path / "handout.tar.gz") as handout:
        assert {one.name.partition("/")[2] for one in handout if one.isfile()} == {".gitignore", *given}


def test_the_releases_are_not_stale(tmp_path):
    shutil.copytree(course.ASSIGNMENTS / "source", tmp_path / "source")
    fresh = {path.relative_to(tmp_path): path.read_bytes() for path in course.release(tmp_path)}
    files = course.ASSIGNMENTS.glob("release/*/[!.]*")
    committed = {path.relative_to(course.ASSIGNMENTS): path.read_bytes() for path in files}
    assert {path.stem for path in fresh} == set(NAMES)
    assert committed == fresh, "run ./run_all.sh course release"


@each_assignment
def test_the_release_leaks_nothing(name):
    source, release = (course.read(path_of(kind, name)).cells for kind in ("source", "release"))
    region = re.compile(r"(?s)### BEGIN (?:SOLUTION|HIDDEN TESTS)\n(.*?)### END")
    text = "\n".join(cell.source for cell in release)
    assert not re.search("(BEGIN|END) (SOLUTION|HIDDEN)", text)
    for full, blank in zip(source, release, strict=True):
        assert not blank.get("outputs")
        secrets = region.findall(full.source)
        if full.metadata.get("nbgrader", {}).get("solution"):
            assert (
                'raise NotImplementedError("Replace this' in blank.source
                or blank.source == "YOUR ANSWER HERE"
            )
            secrets = secrets or [full.source]
        for secret in secrets:
            assert max(map(str.strip, secret.splitlines()), key=len) not in text


@each_assignment
def test_the_text_renders_and_states_the_right_points(name):
    notebook = course.read(path_of("source", name))
    nbformat.validate(notebook)
    assert not [fault for text in prose(notebook) for fault in math_faults(text)]
    stated = re.findall(r"(?m)^## .*\((\d+) points", "\n".join(prose(notebook)))
    given = [cell.metadata.get("nbgrader", {}).get("points") for cell in notebook.cells]
    assert list(map(int, stated)) == [points for points in given if points]


@pytest.mark.parametrize("yours", [None, [1, np.nan], [1, np.inf], [1, 2.01], [[1, 2]], 1])
def test_expect_refuses(yours):
    with pytest.raises(AssertionError):
        course.expect(yours, [1, 2], "hint")


@pytest.mark.parametrize(
    ("yours", "truth", "w", "message"),
    [
        (3, -2e-12, None, "Expected 0, got 3."),
        ([[1, 5]], [[1, 2]], None, "Expected 2 at entry [0, 1], got 5."),
        ([1, 5, 6], [1, 2, 3], [0.25, 0.5, 0.75], "Expected 2 at w = 0.5, got 5."),
    ],
)
def test_expect_names_the_first_wrong_entry(yours, truth, w, message):
    with pytest.raises(AssertionError, match=re.escape(f"hint ({message})")):
        course.expect(yours, truth, "hint", w=w)
