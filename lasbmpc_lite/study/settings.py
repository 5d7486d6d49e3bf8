"""A chapter's parameters as papermill may pass them, and the remarks that hold for their defaults only."""

import textwrap
from collections.abc import Callable, Mapping
from dataclasses import fields
from typing import Any

from lasbmpc_lite.paper.microgrid import Parameters
from lasbmpc_lite.study import claims
from lasbmpc_lite.study.report import Report, flag
from lasbmpc_lite.support import checks
from lasbmpc_lite.support.extras import require

#: In the default run, each of these parameters is empty or zero.
EMPTY = ("seed", "site_changes", "networks_from", "start_hour", "profile", "load_file", "pv_file", "day")


def _parsed(value: Any) -> Any:
    """Plain papermill passes a list or a dictionary after -p as text."""
    return require("yaml", "notebooks").safe_load(value) if isinstance(value, str) else value


def site_with(site_changes: Any) -> Parameters:
    """The paper's site, with these fields changed."""
    changes = _parsed(site_changes) or {}
    known = [field.name for field in fields(Parameters) if field.name != "step_hours"]  # the data fix that
    if not isinstance(changes, dict) or not set(changes) <= set(known):
        raise ValueError(f"site_changes must map some of {', '.join(known)} to numbers, not {site_changes!r}")
    return Parameters(**changes)


def pairs(sizes: Any) -> list[tuple[int, int]]:
    """A list of [S, N], checked."""
    listed = _parsed(sizes)
    if not isinstance(listed, list | tuple) or {
        len(one) if isinstance(one, list | tuple) else 0 for one in listed
    } != {2}:
        raise ValueError(f"sizes must be a list of [S, N], such as [[10, 48], [20, 24]], not {sizes!r}")
    return list(dict.fromkeys((checks.count("S", S, 1000), checks.count("N", N, 672)) for S, N in listed))


def remarks(report: Report, given: Mapping[str, Any], **defaults: Any) -> Callable[[str], Any]:
    """A function that shows a remark on the default run's results, and shows nothing in any other run.

    `given` holds the chapter's parameters. `defaults` has those whose default is not empty.
    """
    usual = not flag(given["quick"]) and not any(given.get(name) for name in EMPTY)
    usual = usual and all(_parsed(given[name]) == value for name, value in defaults.items())
    for record in claims.load(report.folder):  # the networks come from there
        if record["notebook"] == "04" != report.notebook:
            usual = usual and record["settings"].get("default_run", True)
    report.settings["default_run"] = usual

    def remark(text: str) -> Any:
        return (
            require("IPython.display", "notebooks").Markdown(textwrap.dedent(text).strip()) if usual else None
        )

    return remark
