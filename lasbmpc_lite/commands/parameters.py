"""Which notebooks a command names, and the values of their parameters."""

import ast
import json
import math
from contextlib import suppress
from pathlib import Path
from typing import Any

import nbformat
import yaml

from lasbmpc_lite.support import checks

INPUT_FILES = ("profile", "load_file", "pv_file", "buy_file", "sell_file")
#: The notebooks that the name "paper" stands for.
OF_THE_PAPER = ("00", "01", "02", "03", "04", "05", "06")


def load(path: Path) -> Any:
    """Read a notebook."""
    return nbformat.read(path, as_version=4)


def defaults(path: Path) -> dict[str, Any]:
    """The names and values in a notebook's parameters cell."""
    try:
        (cell,) = (c for c in load(path).cells if "parameters" in c.metadata.get("tags", []))
        lines: list[Any] = ast.parse(cell.source).body
        return {name.id: ast.literal_eval(line.value) for line in lines for name in line.targets}
    except (AttributeError, SyntaxError, ValueError) as error:
        raise ValueError(f"{path.name} needs one cell tagged 'parameters', of name = literal.") from error


def _like(default: Any, text: Any) -> Any:
    """`text` as a value of the type of `default`; a list's items follow its first."""
    if isinstance(default, list | tuple):
        if isinstance(text, str):  # BaseLoader splits the list and leaves its items as text
            text = yaml.load(text if text.lstrip().startswith("[") else f"[{text}]", yaml.BaseLoader)
        return [_like(default[0] if default else None, item) for item in text]
    if not isinstance(text, str):
        raise ValueError("nested too deeply")
    if isinstance(default, bool):
        return checks.flag("the value", text)
    if isinstance(default, int | float | str):
        value: Any = type(default)(text)
    elif isinstance(default, dict):
        value = dict(json.loads(text))
    else:
        value = {"none": None, "true": True, "false": False}.get(text.lower(), text)
        with suppress(ValueError):
            value = json.loads(text)
    if isinstance(value, float) and not math.isfinite(value):
        raise ValueError("not finite")
    return value


def parse(name: str, text: str, default: Any) -> Any:
    if name == "publish":
        raise ValueError("-p publish: only a full run without -p replaces the files that the package ships.")
    if name in INPUT_FILES or name in ("figures", "saved_runs", "networks_from"):
        path = Path(text).expanduser().absolute()
        if name in INPUT_FILES and text and not path.is_file():
            raise ValueError(f"-p {name}: there is no file {path}")
        return str(path) if text else default
    try:
        return _like(default, text)
    except (TypeError, ValueError, yaml.YAMLError) as error:
        kind = f"{type(default).__name__} like its default, {json.dumps(default)}"
        raise ValueError(f"-p {name}: cannot read {text!r} as {kind}") from error


def select(folder: Path, names: tuple[str, ...]) -> list[Path]:
    """The notebooks given by number, name or file name, in their own order; all if none is given."""
    paths = sorted(folder.glob("[0-9][0-9]_*.ipynb"))
    wanted = {Path(name).name.removesuffix(".ipynb").zfill(2) for name in names}
    if "paper" in wanted:
        wanted = wanted - {"paper"} | set(OF_THE_PAPER)
    if unknown := wanted - {key for path in paths for key in (path.stem, path.stem[:2])}:
        known = ", ".join(path.stem for path in paths)
        raise ValueError(f"No notebook {', '.join(sorted(unknown))}. There are: {known}")
    return [path for path in paths if not names or wanted & {path.stem, path.stem[:2]}]


def plan(paths: list[Path], overrides: dict[str, str], quick: bool) -> dict[Path, Any]:
    """The values to pass to each notebook, for those of the parameters that it declares."""
    settings = {"quick": quick, "publish": False}  # the run publishes, once every notebook has finished
    declared = {path: defaults(path) for path in paths}
    known = set().union(*declared.values())
    if unknown := set(overrides) - known:
        listed = ", ".join(sorted(known - {"publish"}))
        raise ValueError(f"Unknown parameter {', '.join(sorted(unknown))}. Known: {listed}")
    planned = {}
    for path, own in declared.items():
        planned[path] = values = {name: value for name, value in settings.items() if name in own}
        for name in filter(own.__contains__, overrides):
            values[name] = parse(name, overrides[name], values.get(name, own[name]))
    return planned
