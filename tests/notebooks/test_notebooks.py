"""The committed notebooks read well without being run, in JupyterLab and on GitHub."""

import json
import re
import sys
from pathlib import Path
from urllib.parse import unquote

import nbformat
import pytest

from lasbmpc_lite.commands.execution import WIDGET_VIEW, solutions
from lasbmpc_lite.commands.parameters import defaults, load

NOTEBOOKS = sorted((Path(__file__).parents[2] / "notebooks").glob("[0-9][0-9]_*.ipynb"))
each_notebook = pytest.mark.parametrize("path", NOTEBOOKS, ids=lambda path: path.stem)

NOISE = re.compile(
    r"\w*Warning:|WARNING|Traceback \(most"
    r"|\d+%\||\d(it/s|s/it)"  # progress bars
    r"|(?<![\w./])/(home|Users|root|tmp|var|opt|usr|work|mnt|private)/|site-packages|\b[A-Z]:\\"
    r"| at 0x[0-9a-f]+|^<Axes|^Text\("  # an object left as a cell's last line
)
# Markdown takes * < > and a backslash before punctuation for itself, before the formula is read.
UNSAFE_MATH = re.compile(r"[*<>]|\\[,;:!{}|_%#&]|\\(operatorname|tag|label|eqref|ref|def|(re)?newcommand)\b")


def outputs(notebook):
    return [output for cell in notebook.cells for output in cell.get("outputs", [])]


def prose(notebook):
    """The Markdown that is written or generated, without its code."""
    texts = [cell.source for cell in notebook.cells if cell.cell_type == "markdown"]
    texts += [output.get("data", {}).get("text/markdown", "") for output in outputs(notebook)]
    return [re.sub(r"(?s)```.*?```|`[^`]*`", "code", text) for text in texts]


def math_faults(text):
    block = re.compile(r"(?<=\n\n)\$\$\n((?:[^$\n]+\n)+)\$\$(?=\n\n)")
    inline = re.compile(r"(?<![\w$])\$(?!\s)([^$\n]+)(?<!\s)\$(?![^\W_]|\$)")
    text = "\n\n" + text.replace(r"\$", "") + "\n\n"
    formulas = block.findall(text) + inline.findall(text := block.sub("", text))
    faults = [formula for formula in formulas if UNSAFE_MATH.search(formula.replace(r"\\", " "))]
    return faults + re.findall(r".*(?:\$|\\begin\b|\\\().*", inline.sub("", text))


@pytest.mark.parametrize(
    "text",
    ["$x^*$", "$a<b$", r"$a\,b$", r"$\operatorname{f}$", "$ x $", "5 $", "$$x$$", "so\n$$\nx\n$$", "$k$th"],
)
def test_the_math_check_finds(text):
    assert math_faults(text)


def test_the_math_check_passes_safe_markup():
    assert not math_faults("If ($x^\\star \\lt 1$), then\n\n$$\n\\mathrm{f}(x) \\\\\n= 1\n$$\n\n$$\ny\n$$")


@pytest.mark.parametrize("text", ["x.py:1: UserWarning: no", " 40%|##  | 2/5", "in /home/a/b", "<F at 0x7f>"])
def test_the_noise_check_finds(text):
    assert NOISE.search(text)


def test_there_is_one_notebook_of_each_number():
    assert [path.name[:2] for path in NOTEBOOKS] == [f"{number:02}" for number in range(17)]


@each_notebook
def test_form(path):
    notebook = load(path)
    nbformat.validate(notebook)
    assert path.stat().st_size < 1_000_000
    assert notebook.metadata.kernelspec.name == "python3"
    assert set(notebook.metadata) <= {"kernelspec", "language_info"}
    for cell in notebook.cells:
        assert not {"papermill", "execution"} & set(cell.metadata)
        assert "injected-parameters" not in cell.metadata.get("tags", [])
    parameters = defaults(path)
    assert parameters.items() >= {"quick": False, "seed": 0, "figures": ""}.items()
    assert not parameters.get("publish")
    code = "\n".join(cell.source for cell in notebook.cells if cell.cell_type == "code")
    for name, value in parameters.items():
        assert not isinstance(value, bool) or f"flag({name})" in code, f"papermill may pass {name} as text"
        assert not str(value).startswith(".."), f"{name} depends on the folder in which the notebook runs"


@each_notebook
def test_a_chapter_has_the_books_shape(path):
    notebook = load(path)
    text = "\n".join(cell.source for cell in notebook.cells if cell.cell_type == "markdown")
    cells = [cell for cell in notebook.cells if cell.cell_type == "code"]
    code = "\n".join(cell.source for cell in cells if "remark" not in cell.metadata.get("tags", []))
    remarks = "".join(cell.source for cell in cells if "remark" in cell.metadata.get("tags", []))
    parts = ["What you need first", "by hand\n", "## Setting up", "## What we learned", "## Exercises"]
    places = [text.index(part) for part in [*parts, "## References", "## Solutions", "<details>"]]
    assert places == sorted(places)
    assert 2 <= len(solutions(notebook)) == text.count("<summary>Solution") <= 5
    assert all("assert " in solution for solution in solutions(notebook))
    folded = {"remark", "hide-input", "hide-cell", "remove-cell"}
    shown = "".join(cell.source for cell in cells if folded.isdisjoint(cell.metadata.get("tags", [])))
    assert len(text + remarks) > len(shown), "the reader sees more code than prose"
    assert not re.search(r"mock|\._(?!make\(|replace\()[a-z]", code)


@each_notebook
@pytest.mark.parametrize("on_colab", [False, True])
def test_the_first_cell_installs_on_colab_alone(path, on_colab, tmp_path, monkeypatch):
    calls = []

    def pretend(command, check):
        calls.append("clone" if "clone" in command else "install")
        if "clone" in command:
            (tmp_path / "book" / "notebooks").mkdir(parents=True)  # like git, it fails if that is there
            (tmp_path / "book" / "run_all.sh").touch()

    monkeypatch.chdir(tmp_path)
    monkeypatch.setattr("subprocess.run", pretend)
    if on_colab:
        monkeypatch.setitem(sys.modules, "google.colab", None)
    source = next(cell.source for cell in load(path).cells if cell.cell_type == "code")
    for restart, expected in ((False, ["clone", "install"]), (False, []), (True, ["install"])):
        calls.clear()
        if restart:  # the files stay, but the kernel is back in its first folder
            monkeypatch.chdir(tmp_path)
        exec(source, {"input": lambda _: "there"})
        assert (calls, Path.cwd().name == "notebooks") == (expected * on_colab, on_colab)


@each_notebook
def test_executed_once_from_top_to_bottom(path):
    counts = [cell.execution_count for cell in load(path).cells if cell.cell_type == "code"]
    assert counts == list(range(1, len(counts) + 1)), f"run ./run_all.sh {path.name[:2]}"


@each_notebook
def test_outputs_are_clean(path):
    notebook = load(path)
    texts = [json.dumps(part.metadata) for part in (notebook, *notebook.cells)]
    for output in outputs(notebook):
        assert output.output_type != "error" and output.get("name") != "stderr", output
        data = output.get("data", {})
        assert WIDGET_VIEW not in data
        texts += [output.get("text", ""), *(text for kind, text in data.items() if kind.startswith("text/"))]
    assert not [line for text in texts for line in text.splitlines() if NOISE.search(line)]


@each_notebook
def test_relative_links_resolve(path):
    text = re.sub(r"\$[^$]+\$", "", "\n".join(prose(load(path))).replace(r"\$", "").replace("$$", "$"))
    links = re.findall(r"\]\((?!\w+:)([^)#\s]+)", text)
    assert links, "a notebook links to its neighbours"
    assert not [link for link in links if link[0] == "/" or not (path.parent / unquote(link)).exists()]


@each_notebook
def test_math_renders_on_github(path):
    assert not [fault for text in prose(load(path)) for fault in math_faults(text)]
