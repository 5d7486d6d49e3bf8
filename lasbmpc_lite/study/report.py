"""What a notebook saves: its figures, its results as data, and the findings that follow from them."""

from pathlib import Path
from typing import Any

import pandas as pd

from lasbmpc_lite.paper.envelope import SHIPPED as SHIPPED_ENVELOPE
from lasbmpc_lite.study import claims, findings, latex, publishing, results
from lasbmpc_lite.study.claims import Claim, update_headlines
from lasbmpc_lite.support import checks
from lasbmpc_lite.support.extras import require
from lasbmpc_lite.support.storage import PathLike, atomic, inert, write_text

__all__ = ["Claim", "Report", "checkout", "flag", "update_headlines"]

#: The paper's own figures and tables, which stand at the top of the folder.
OF_THE_PAPER = ("figure1_", "figure2_", "figure3_", "table1_", "table2_", "table3_")


def flag(value: Any) -> bool:
    """A notebook's switch. Plain papermill passes `-p quick false` as text, which Python takes for true."""
    return checks.flag("a switch such as quick or publish", value)


def checkout() -> Path:
    """The clone of this project in which we are working, or else the present folder."""
    here = Path.cwd()
    for folder in (here, *here.parents):
        if (folder / "run_all.sh").is_file() and (folder / "notebooks").is_dir():
            return folder
    return here


class Report:
    """The output folder as one notebook sees it; "" stands for build/figures. Each write is atomic."""

    def __init__(self, folder: PathLike, notebook: str, **settings: Any) -> None:
        self._named = bool(folder)
        self.folder = Path(folder) if folder else checkout() / "build" / "figures"
        self.notebook = notebook
        self.settings = settings
        self._tables: dict[str, results.TableEntry] = {}
        self._numbers: dict[str, float] = {}
        self._files: set[Path] = set()

    def path(self, name: str) -> Path:
        """Where a file of this name belongs. It is published with the rest."""
        file = Path(name) if name.startswith(OF_THE_PAPER) else Path(self.notebook, name)
        self._files.add(file)
        return self.folder / file

    def figure(self, name: str, figure: Any) -> None:
        """Save `name`.png and `name`.pdf. The PDF embeds TrueType fonts, since journals refuse Type 3."""
        with require("matplotlib", "notebooks").rc_context({"pdf.fonttype": 42}):
            for suffix, metadata in (("png", {}), ("pdf", {"CreationDate": None})):
                with atomic(self.path(f"{name}.{suffix}")) as draft:
                    figure.savefig(draft, metadata=metadata)

    def data(self, name: str, table: pd.DataFrame) -> pd.DataFrame:
        """Save `name`.csv with every digit, and return the table. A named index labels the rows."""
        path = self.path(f"{name}.csv")
        write_text(
            path, _flat(table).map(inert).rename(columns=inert).to_csv(index=False, lineterminator="\n")
        )
        labels = table.index.nlevels if any(table.index.names) else 0
        self._tables[name] = results.TableEntry(path.relative_to(self.folder).as_posix(), labels, raw=True)
        return table

    def table(self, name: str, table: pd.DataFrame) -> pd.DataFrame:
        """Save the table as `data` does, and as `name`.tex for a paper."""
        self.data(name, table)
        self._tables[name] = self._tables[name]._replace(raw=False)
        write_text(self.path(f"{name}.tex"), latex.tabular(_flat(table)))
        return table

    def numbers(self, named: dict[str, Any]) -> None:
        """Keep single results for `finish` to save. A name should end in its unit."""
        self._numbers |= {name: float(value) for name, value in named.items()}

    def finish(self) -> Any:
        """Save the list of this notebook's results, and return its findings for display."""
        results.save(self.path(results.FILE), self._tables, self._numbers)
        return self.claims(findings.of(results.Results.load(self.folder, self.notebook)))

    def claims(self, found: list[Claim]) -> Any:
        """Record these claims, rebuild the folder's README, and return them for display."""
        claims.save(self.path(claims.FILE), self.notebook, found, self.settings)
        claims.write_page(self.folder)
        return require("IPython.display", "notebooks").Markdown(claims.tables(found)) if found else None

    def publish(self) -> None:
        """Replace the package's envelope by this notebook's, and the committed figures too.

        The committed figures stay if the notebook was given a folder of its own.
        """
        with publishing.uninterrupted():
            publishing.copy(self.folder / publishing.ENVELOPE, SHIPPED_ENVELOPE)
            if not self._named:
                publishing.copy_figures(self.folder, checkout() / "figures", self._files)


def _flat(table: pd.DataFrame) -> pd.DataFrame:
    return table.reset_index(drop=not any(table.index.names))
