"""Claims files, and the Markdown that shows them: the paper's claims apart from our own measurements."""

import importlib.metadata
import json
import platform
import re
from dataclasses import asdict, dataclass, field
from pathlib import Path
from typing import Any

import pandas as pd

from lasbmpc_lite.support.machine import usable_cores
from lasbmpc_lite.support.storage import PathLike, write_text

FILE = "claims.json"
PAGE = "README.md"
#: Version 2 added `borderline` and `cells` to each claim.
FORMAT_VERSION, READABLE = 2, (1, 2)
PACKAGES = [
    "numpy",
    "numba",
    "torch",
    "gpytorch",
    "daqp",
    "casadi",
    "cvxpy",
    "clarabel",
    "ecos",
    "osqp",
    "piqp",
    "qoco",
]
VERDICTS = {True: "reproduced", False: "not reproduced", None: "not run"}
#: A claim whose figure ends in these words could not have failed, and its verdict says so.
BY_CONSTRUCTION = "by construction"
#: The mark of a figure that another run may well not repeat.
FRAGILE = "†"
FRAGILE_NOTE = (
    f"{FRAGILE} This figure is fragile. It rests on one trained network, or on how a tie between equally "
    "good plans is broken, and either can change with the processor's rounding."
)
#: The files that stand for the paper's own figures and tables, and their captions.
EXHIBITS = {
    "table1_network.csv": "The network and its training, with what the paper leaves open.",
    "table2_solve_times.csv": "The mean time for one control step, for the median network. The paper's times "
    "come from other code on another computer, so compare the speed-ups, and not the milliseconds.",
    "table3_gaps.csv": "The gaps of the median network at those times. A residual is the most by which any "
    "plan breaks a limit on the state of charge (SOC), the least charge at the end, or the rule that all "
    "scenarios share one schedule.",
    "figure1_solve_times.png": "The solve time at each control step. The bands span the networks.",
    "figure2_costs.png": "The total cost of the closed loop, with the energy in the battery valued. Below "
    "it is the difference from IPOPT's, which is too small to see above.",
    "figure3_operation.png": "A day of the paper's method, beside the optimal controller. Many plans tie, so "
    "their battery powers can differ at the same cost.",
}


@dataclass(frozen=True)
class Claim:
    """A statement, the figure it is held against, our figure, and whether it holds (None: not run).

    `source` is "paper" for the paper's claims and "project" for our own measurements, which need no `stated`.
    The project's README repeats every claim of the paper. A measurement that is a `headline` is a paragraph
    of Markdown in `ours`, which the README repeats too.
    """

    text: str
    stated: str
    ours: str
    holds: bool | None
    source: str = "paper"
    headline: bool = False
    borderline: bool = False  #: another network or another run could well decide otherwise
    cells: dict[str, str] = field(default_factory=dict)  #: if given, it is shown as a row with these columns


def save(path: Path, notebook: str, claims: list[Claim], settings: dict[str, Any]) -> None:
    """Write a claims file."""
    rows = [asdict(c) for c in claims]
    record = {"format_version": FORMAT_VERSION, "notebook": notebook, "claims": rows}
    record |= {"settings": settings, "machine": _machine()}
    write_text(path, json.dumps(record, indent=1, default=bool) + "\n")


def load(folder: Path) -> list[dict[str, Any]]:
    """Each notebook's claims file. The first release kept them in claims/; one in NN/ is newer."""
    records = {}
    for path in [*sorted(folder.glob("claims/[!.]*.json")), *sorted(folder.glob(f"*/{FILE}"))]:
        try:
            record = json.loads(path.read_text(encoding="utf-8"))
            if record["format_version"] not in READABLE:
                raise ValueError(f"its format version is {record['format_version']}, not one of {READABLE}")
            records[record["notebook"]] = record | {"claims": [Claim(**row) for row in record["claims"]]}
        except (ValueError, KeyError, TypeError) as error:
            raise ValueError(f"{path} is not a claims file that can be read: {error}") from None
    return [records[notebook] for notebook in sorted(records)]


def tables(claims: list[Claim]) -> str:
    """The paper's claims, and then the measurements. Those with the same columns share a table."""
    rows: dict[tuple[str, ...], list[list[str]]] = {}
    paragraphs = []
    for claim in sorted(claims, key=lambda claim: claim.source != "paper"):
        if claim.source != "paper" and claim.headline and claim.ours.startswith("**"):
            paragraphs.append(claim.ours)
            continue
        if claim.source == "paper":
            cells = claim.cells or {
                "the paper's claim": claim.text,
                "paper": claim.stated,
                "ours": claim.ours,
            }
            cells = cells if "verdict" in cells else cells | {"verdict": _verdict(claim)}
        else:
            cells = claim.cells or {"measured beyond the paper": claim.text, "result": _measurement(claim)}
        rows.setdefault(tuple(cells), []).append(list(cells.values()))
    parts = [_markdown(list(header), body) for header, body in rows.items()]
    parts[1:1] = paragraphs  # after the verdicts
    if any(FRAGILE in c.ours for c in claims):
        parts.append(FRAGILE_NOTE)
    return "\n\n".join(parts)


def _verdict(claim: Claim) -> str:
    if claim.holds and claim.ours.endswith(BY_CONSTRUCTION):
        return f"holds {BY_CONSTRUCTION}"
    return "borderline" if claim.borderline else VERDICTS[claim.holds]


def _measurement(claim: Claim) -> str:
    if not claim.stated:
        return claim.ours
    outcome = {True: "holds", False: "does not hold", None: "not run"}[claim.holds]
    return f"{claim.ours} (held against {claim.stated}: {outcome})"


def write_page(folder: Path) -> None:
    """Write the README of a folder of figures from its claims files, if it has any."""
    records = load(folder)
    if not records:
        return
    settings = [[r["notebook"], ", ".join(f"{k} = {v}" for k, v in r["settings"].items())] for r in records]
    findings = []
    for record in sorted(records, key=lambda record: record["notebook"] not in ("05", "06")):
        if shown := [claim for claim in record["claims"] if not claim.ours.startswith("**")]:
            findings += [
                f"### Notebook {record['notebook']}",
                _link(folder, record["notebook"]),
                tables(shown),
            ]
    parts = [
        "# Results",
        "This page is made from the data that the notebooks save; each notebook gives its own method. S is "
        "the number of scenarios, and N the number of steps that are planned. A plan's *gap* is by how "
        "many per cent it costs more than the best plan. *As published*, or LA-SBMPC, is the paper's "
        "method, with our choices where it is silent; *tuned* adds our own. IPOPT, ECOS, Clarabel and PIQP "
        "are general solvers. The *condensed* form tells one that all scenarios share a schedule, and the "
        "*extensive* form does not.",
        "## Verdicts and measurements",
        *findings,
        *(_exhibit(folder / name, caption) for name, caption in EXHIBITS.items() if (folder / name).exists()),
        "## Settings",
        _markdown(["notebook", "settings"], settings),
        "## Hardware and versions",
        *sorted({record["machine"] for record in records}),
    ]
    write_text(folder / PAGE, "\n\n".join(filter(None, parts)) + "\n")


def _link(folder: Path, number: str) -> str:
    """To the chapter, if it stands in a folder beside this one."""
    for path in (folder.parent / "notebooks").glob(f"{number}_*.ipynb"):
        return f"[{path.stem[3:].replace('_', ' ').capitalize()}](../notebooks/{path.name}) has the method."
    return ""


def _written(cell: Any) -> str:
    if isinstance(cell, str) or pd.isna(cell):
        return cell if isinstance(cell, str) else ""
    return f"{cell:,.0f}" if abs(cell) >= 100 else f"{cell:.3g}"


def _exhibit(path: Path, caption: str) -> str:
    if path.suffix == ".png":
        title, shown = f"Figure {path.name[6]}", f"![{caption}]({path.name})"
    else:
        table = pd.read_csv(path).map(_written)
        title, shown = f"Table {'I' * int(path.name[5])}", _markdown(list(table), table.to_numpy().tolist())
    return f"## {title}\n\n{caption}\n\n{shown}\n\n[The file]({path.name})"


def update_headlines(readme: PathLike, folder: PathLike) -> None:
    """Rewrite the tables between the README's two `headlines` comments from the claims in `folder`."""
    marker = "<!-- headlines -->"
    parts = Path(readme).read_text(encoding="utf-8").split(marker)
    if len(parts) == 3:
        headlines = [c for r in load(Path(folder)) for c in r["claims"] if c.headline or c.source == "paper"]
        parts[1] = f"\n{tables(headlines)}\n"
        write_text(readme, marker.join(parts))


def _markdown(header: list[str], rows: list[list[str]]) -> str:
    def line(cells: list[str]) -> str:
        escaped = (re.sub(r"([\\|`*_\[\]<>$])", r"\\\1", " ".join(cell.split())) for cell in cells)
        return f"| {' | '.join(escaped)} |"

    return "\n".join([line(header), "|---" * len(header) + "|", *map(line, rows)])


def _machine() -> str:
    info = Path("/proc/cpuinfo")
    model = re.search(r"model name\s*: (.*)", info.read_text()) if info.exists() else None
    processor = model[1] if model else platform.processor()
    versions = [f"Python {platform.python_version()}"]
    versions += [f"{p} {d.version}" for p in PACKAGES for d in importlib.metadata.distributions(name=p)]
    hardware = f"{processor}, {usable_cores()} cores, {platform.system()} {platform.machine()}"
    return f"{hardware}. {', '.join(dict.fromkeys(versions))}"
