"""The `lasbmpc` command, which run_all.sh calls once it has installed the package."""

import importlib
import importlib.util
import os
import subprocess
import sys
import sysconfig
import tempfile
from pathlib import Path

from lasbmpc_lite.commands import checkout

#: What `test` runs in turn, as arguments of Python.
TEST_STEPS = (
    ["-m", "ruff", "check"],
    ["-m", "ruff", "format", "--check"],
    ["-m", "mypy"],
    ["-c", "from importlinter.cli import lint_imports_command as lint; lint()"],
    ["-m", "pytest", "--numprocesses", "auto", "--maxprocesses", "4", "--dist", "loadfile"],
)
#: What it runs beside them, since the notebooks would leave a core idle on their own.
QUICK_NOTEBOOKS = ["-m", "lasbmpc_lite.commands", "--quick"]
#: Each command's extra, and a module that shows it to be installed. All others need "notebooks".
NEEDS = {
    "grade": ("course", "nbgrader"),
    "course": ("course", "nbgrader"),
    "book": ("book", "myst_nb"),
    "test": ("dev", "pytest"),
}


def main(argv: list[str] | None = None) -> int:
    """Run a command, and return its exit status."""
    arguments = sys.argv[1:] if argv is None else argv
    command, rest = (arguments[0], arguments[1:]) if arguments else ("", [])
    if command not in ("grade", "course", "book", "lab") and {"-h", "--help"} & set(arguments):
        print(Path(__file__).with_name("usage.txt").read_text(encoding="utf-8"), end="")
        return 0
    for extra, module in (("notebooks", "papermill"), NEEDS.get(command, ("", "sys"))):
        if importlib.util.find_spec(module) is None:
            return _refuse(f"this needs the '{extra}' extra. In a clone, run: pip install -e \".[{extra}]\"")
    _prefer_this_environment()
    if command in ("grade", "course"):
        from lasbmpc_lite.commands import course

        return course.main(arguments if command == "grade" else rest)

    root = checkout()
    if root is None:
        return _refuse("this needs the notebooks. Run it inside a clone of lasbmpc-lite.")
    if command == "lab":
        return _lab(root, rest)
    if command == "test":
        return _refuse("test takes no arguments.") if rest else _test(root)
    name, arguments = (command, rest) if command in ("check", "book") else ("run", arguments)
    chosen = importlib.import_module(f"lasbmpc_lite.commands.{name}")
    return chosen.main(["--root", str(root), *arguments], prog_name="lasbmpc")


def _prefer_this_environment() -> None:
    """Its tools and its kernel come before the user's own."""
    own = {"PATH": sysconfig.get_path("scripts"), "JUPYTER_PATH": str(Path(sys.prefix, "share", "jupyter"))}
    for name, folder in own.items():
        os.environ[name] = os.pathsep.join(filter(None, [folder, os.environ.get(name)]))


def _test(root: Path) -> int:
    """Stops at the first step that fails. What the notebooks print is shown last."""
    os.environ["OMP_NUM_THREADS"] = "1"  # every core has a process already
    with tempfile.TemporaryFile("w+", errors="replace") as log:
        command = [sys.executable, *QUICK_NOTEBOOKS]
        with subprocess.Popen(command, cwd=root, stdout=log, stderr=log) as notebooks:
            for step in TEST_STEPS:
                if status := subprocess.call([sys.executable, *step], cwd=root):
                    notebooks.terminate()
                    return status
            print("The quick notebooks:", flush=True)
        log.seek(0)
        print(log.read(), end="")
    return notebooks.returncode


def _lab(root: Path, arguments: list[str]) -> int:
    from jupyterlab.labapp import main as launch

    os.chdir(root)
    return launch(arguments) or 0


def _refuse(reason: str) -> int:
    print(f"lasbmpc: {reason}", file=sys.stderr)
    return 2


if __name__ == "__main__":
    sys.exit(main())
