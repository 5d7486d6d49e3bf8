"""What was written against a release, or stored with it, keeps working."""

import importlib
import json
import re
import shutil
from pathlib import Path

import numpy as np
import pytest

import lasbmpc_lite as la
from lasbmpc_lite import old_names
from lasbmpc_lite.study import claims
from lasbmpc_lite.study.report import Report
from lasbmpc_lite.study.results import Results

HERE = Path(__file__).parent
SECOND = HERE / "b6ba917"  # the first release's files stand beside this one
THIRD = HERE / "e4e00a6"
PAGES = [
    page
    for one in (HERE, SECOND, THIRD)
    for page in (one / "examples.md").read_text("utf-8").split("\n## ")[1:]
]


@pytest.mark.parametrize("page", PAGES, ids=lambda page: page.split("\n")[0])
def test_its_examples_run_unchanged(page, tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    examples, names = re.findall(r"(?s)```python\n(.*?)```", page), {}
    assert examples
    for example in examples:
        exec(example, names)


@pytest.mark.parametrize("old", [old for old in old_names.MOVED if not old.endswith("*")])
def test_an_old_path_leads_to_the_new_code(old):
    module, new = importlib.import_module(f"lasbmpc_lite.{old}"), old_names.MOVED[old]
    if isinstance(new, str):
        assert module.__name__ == module.__spec__.name == f"lasbmpc_lite.{new}"
        return
    for successor in new:
        names = vars(importlib.import_module(f"lasbmpc_lite.{successor}"))
        assert all(hasattr(module, name) for name in names if not name.startswith("__"))


@pytest.mark.parametrize("path", (HERE / "modules.txt").read_text().split())
def test_each_module_of_the_second_release_is_found_and_is_no_second_copy(path):
    module = importlib.import_module(f"lasbmpc_lite.{path}")
    file = vars(module).get("__file__")
    assert file is None or Path(file).with_suffix("").as_posix().removesuffix("/__init__").endswith(
        module.__name__.replace(".", "/")
    )


def test_setting_a_name_on_an_old_path_has_its_effect(monkeypatch):
    from lasbmpc_lite import icnn
    from lasbmpc_lite.paper import training

    monkeypatch.setattr(training, "BATCH", training.BATCH)  # so that it is put back
    icnn.BATCH = 7
    assert training.BATCH == 7


def test_an_unknown_path_is_still_an_error():
    with pytest.raises(ModuleNotFoundError):
        importlib.import_module("lasbmpc_lite.kernels.nothing")
    assert not hasattr(la, "nothing")


def test_its_claims_files_open_whole_until_their_notebook_runs_again(tmp_path):
    shutil.copytree(HERE / "claims", tmp_path / "claims")
    stored = [json.loads(path.read_text()) for path in sorted(HERE.glob("claims/*.json"))]
    for opened, record in zip(claims.load(tmp_path), stored, strict=True):
        for claim, row in zip(opened["claims"], record["claims"], strict=True):
            assert vars(claim).items() >= row.items()
    Report(tmp_path, "05").claims([])
    page = (tmp_path / "README.md").read_text(encoding="utf-8")
    assert all(c["text"] in page and c["stated"] in page and c["ours"] in page for c in stored[1]["claims"])
    assert stored[1]["machine"] in page and stored[0]["claims"][0]["text"] not in page


@pytest.mark.parametrize("release", [SECOND, THIRD], ids=["second", "third"])
def test_its_saved_results_open_whole(release):
    results, stored = Results.load(release / "figures", "06"), release / "figures/06"
    assert results.numbers == json.loads((stored / "results.json").read_text())["numbers"]
    assert results.tables["operation_costs"].shape == (2, 3)
    (record,) = claims.load(release / "figures")
    rows = json.loads((stored / "claims.json").read_text())["claims"]
    assert all(vars(claim).items() >= row.items() for claim, row in zip(record["claims"], rows, strict=True))


@pytest.mark.parametrize("path", sorted(THIRD.glob("figures/04/*.npz")), ids=lambda path: path.stem)
def test_its_networks_still_plan_well(path):
    problem = la.Microgrid().problem(np.random.default_rng(0).normal(20, 10, (4, 24)))
    envelope = la.Envelope.load(path)
    with np.load(path) as stored:
        assert envelope.report == json.loads(str(stored["about"]))["report"]
    cost = la.solve(problem, "learned", envelope=envelope).cost
    assert cost == pytest.approx(la.solve(problem).cost, rel=0.005)
