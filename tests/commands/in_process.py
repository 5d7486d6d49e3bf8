"""Runs a notebook's cells in this process, for the tests in which the kernel plays no part."""

import sys
import traceback
import warnings

import matplotlib.pyplot as plt
import pytest
from nbformat.v4 import new_output

from lasbmpc_lite.commands.course import running


def execute(cells, limit):
    """As running.execute does, it leaves each cell's error in the cell. There is no time limit."""
    names = {"__name__": "__main__"}
    for number, cell in enumerate(cells):
        cell.outputs = []
        try:
            exec(compile(cell.source, f"In[{number}]", "exec"), names)
        except Exception as error:
            lines = [
                f"{one.filename}, line {one.lineno}" for one in traceback.extract_tb(error.__traceback__)
            ]
            cell.outputs = [
                new_output("error", ename=type(error).__name__, evalue=str(error), traceback=lines)
            ]
    if torch := sys.modules.get("torch"):
        torch.set_default_dtype(torch.float32)


@pytest.fixture
def in_process(monkeypatch):
    monkeypatch.setattr(running, "execute", execute)
    monkeypatch.setattr(plt, "show", lambda: plt.close("all"))
    plt.switch_backend("agg")
    with warnings.catch_warnings(action="ignore"):
        yield
