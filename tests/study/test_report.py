"""Reports keep text as text, write only where they should, and give tables and figures fit for a paper."""

import re
from pathlib import Path

import numpy as np
import pandas as pd
import pytest
from matplotlib.figure import Figure

from lasbmpc_lite.study import claims, findings, latex, networks
from lasbmpc_lite.study import report as module
from lasbmpc_lite.study.report import Claim, Report, flag, update_headlines
from lasbmpc_lite.study.results import Results

ROOT = Path(__file__).parents[2]
FIGURES = ROOT / "figures"
RECORDS = claims.load(FIGURES)


def files(folder):
    return sorted(path.relative_to(folder).as_posix() for path in folder.rglob("*") if path.is_file())


def test_text_in_tables_stays_text(tmp_path):
    Report(tmp_path, "01").table("t", pd.DataFrame({"50% & more": ["=1+1", r"\input{x}"], "v": [-1.5, 2.0]}))
    assert (tmp_path / "01/t.csv").read_text().splitlines()[1] == "'=1+1,-1.5"
    text = (tmp_path / "01/t.tex").read_text()
    assert r"50\% \& more" in text and r"\input" not in text


@pytest.mark.parametrize(
    ("value", "cell"),
    [
        (1.943e-16, r"$1.9 \times 10^{-16}$"),
        (0.006887890, "$0.00689$"),
        (2.0, "$2.00$"),
        (99.97, "$100$"),
        (-3066907.4, r"$-3\,066\,907$"),
        (96, "$96$"),
        (-0.0, "$0$"),
        (np.inf, r"$\infty$"),
        (np.nan, "--"),
    ],
)
def test_numbers_in_latex(value, cell):
    assert f"\n{cell} \\\\\n" in latex.tabular(pd.DataFrame({"value": [value]}))


def test_results_come_back_as_they_were_saved(tmp_path):
    report, index = Report(tmp_path, "00"), pd.MultiIndex.from_tuples([("NA", 1), ("b", 2)], names=["k", "S"])
    report.table("table1_x", pd.DataFrame({"cost (USD)": [1 / 3, np.nan], "word": ["x", "None"]}, index))
    report.data("runs", pd.DataFrame({"ms": [4]}))
    report.numbers({"count": 7})
    report.finish()
    summary = {"count": 7, "table1_x | NA, 1 | cost (USD)": 1 / 3}
    summary |= {"table1_x | NA, 1 | word": "x", "table1_x | b, 2 | word": "None"}
    assert Results.load(tmp_path, "00").flat(raw=False) == summary
    assert Results.load(tmp_path, "00").flat() == summary | {"runs | 0 | ms": 4}
    top = ["README.md", "table1_x.csv", "table1_x.tex"]
    assert files(tmp_path) == ["00/claims.json", "00/results.json", "00/runs.csv", *top]


def test_claims_reach_both_readmes(tmp_path):
    Report(tmp_path, "05", seed=3).claims([Claim("a | b", "1", "2", False, headline=True)])
    Report(tmp_path, "07").claims([findings.measured("ours", "5 ms"), Claim("d", "1", "", None)])
    page = (tmp_path / "README.md").read_text()
    for words in (r"a \| b | 1 | 2 | not reproduced", "| ours | 5 ms |\n", "not run", "seed = 3"):
        assert words in page
    (top := tmp_path / "top.md").write_text("x<!-- headlines -->old<!-- headlines -->y")
    update_headlines(top, tmp_path)
    assert "not reproduced" in top.read_text() and not re.search("old|5 ms", top.read_text())


def test_a_switch_may_come_as_text():
    assert not any(map(flag, ["false", "False", "no", "0", 0, False]))
    assert all(map(flag, ["true", "YES", 1, True]))
    with pytest.raises(ValueError, match="True or False, not 'maybe'"):
        flag("maybe")


@pytest.mark.parametrize("start", [".", "notebooks"])
def test_by_default_only_build_is_written_until_the_notebook_publishes(tmp_path, monkeypatch, start):
    (tmp_path / "notebooks").mkdir()
    (tmp_path / "run_all.sh").touch()
    monkeypatch.chdir(tmp_path / start)
    monkeypatch.setattr(module, "SHIPPED_ENVELOPE", tmp_path / "shipped.npz")
    Report("", "01").finish()
    report = Report("", "00")
    report.table("t", pd.DataFrame({"v": [1]}))
    (report.folder / "envelope.npz").write_text("new")
    report.finish()
    assert [name for name in files(tmp_path) if not name.startswith("build/figures/")] == ["run_all.sh"]

    report.publish()
    assert (tmp_path / "shipped.npz").read_text() == "new"
    own = ["00/claims.json", "00/results.json", "00/t.csv", "00/t.tex", "README.md"]
    assert files(tmp_path / "figures") == own


def test_a_pdf_has_no_type_3_font(tmp_path):
    figure = Figure()
    figure.suptitle(r"text and $\rho$")
    Report(tmp_path, "01").figure("f", figure)
    for path in [tmp_path / "01/f.pdf", *FIGURES.rglob("*.pdf")]:
        assert b"/FontFile2" in path.read_bytes() and b"/Type3" not in path.read_bytes(), path


def test_the_top_of_figures_shows_the_papers_own():
    stems = {path.stem[: path.stem.find("_")] for path in FIGURES.glob("*_*")}
    assert stems == {f"{kind}{number}" for kind in ("figure", "table") for number in (1, 2, 3)}
    folders = sorted(path.name for path in FIGURES.iterdir() if path.is_dir())
    assert folders == sorted(path.name[:2] for path in ROOT.glob("notebooks/*.ipynb"))


@pytest.mark.parametrize("record", RECORDS, ids=lambda record: record["notebook"])
def test_the_committed_findings_follow_from_the_committed_data(record):
    assert findings.of(Results.load(FIGURES, record["notebook"])) == record["claims"]
    assert not record["settings"]["quick"]


def test_the_readme_repeats_the_committed_headlines():
    headlines = [
        claim for record in RECORDS for claim in record["claims"] if claim.headline or claim.source == "paper"
    ]
    assert headlines and claims.tables(headlines) in (ROOT / "README.md").read_text(encoding="utf-8")


@pytest.mark.parametrize("quick", [False, True])
def test_only_a_full_run_races_the_networks_that_it_has_trained(tmp_path, quick):
    committed = networks.load(Report(str(tmp_path), "05", quick=False))
    networks.save(Report(str(tmp_path), "04"), {name: many[-1:] for name, many in committed.items()})
    raced = networks.load(Report(str(tmp_path), "05", quick=quick))["tuned"]
    expected = committed["tuned"][:2] if quick else committed["tuned"][-1:]
    assert [one.report for one in raced] == [one.report for one in expected]
