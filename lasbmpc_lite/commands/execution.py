"""Runs one notebook through papermill, and tidies it so that two equal runs give equal files."""

import json
import re
from collections.abc import Iterator
from pathlib import Path
from typing import Any

import click
import papermill
from ipykernel.kernelspec import get_kernel_dict
from jupyter_client.kernelspec import KernelSpec
from jupyter_client.manager import AsyncKernelManager
from nbclient.exceptions import DeadKernelError
from nbclient.output_widget import OutputWidget
from nbformat import from_dict
from nbformat.v4 import new_code_cell, new_output
from papermill.clientwrap import PapermillNotebookClient
from papermill.engines import Engine, papermill_engines

from lasbmpc_lite.commands.parameters import load
from lasbmpc_lite.support.storage import write_text

WIDGET_VIEW, WIDGET_STATE = (f"application/vnd.jupyter.widget-{part}+json" for part in ("view", "state"))
SOLUTION = "injected-solution"


def solutions(notebook: Any) -> list[str]:
    """The code in the notebook's folded solutions."""
    text = "\n".join(cell.source for cell in notebook.cells if cell.cell_type == "markdown")
    folded = "".join(re.findall(r"(?s)<details>.*?</details>", text))
    return re.findall(r"(?s)```python\n(.*?)```", folded)


def _kernel(environment: dict[str, str]) -> type[AsyncKernelManager]:
    """This Python with inline figures and no bars or notices, whatever the user has configured."""
    quiet = {"TQDM_DISABLE": "1", "LASBMPC_QUIET": "1"}
    variables = quiet | {"MPLBACKEND": "module://matplotlib_inline.backend_inline"} | environment

    class Kernel(AsyncKernelManager):
        @property
        def kernel_spec(self) -> KernelSpec:
            # The kernel's own log would clutter the terminal at each start and stop. Cell errors bypass it.
            return KernelSpec(**get_kernel_dict(extra_arguments=["--log-level=CRITICAL"]), env=variables)

    return Kernel


class _SilentOutput(OutputWidget):
    """nbclient echoes a widget's outputs to the kernel. They race with the next cell, for no gain."""

    def send(self, *_: Any, **__: Any) -> None:
        pass


class _Engine(Engine):
    """papermill's own way to run a notebook, with those silent widgets."""

    @classmethod
    def execute_managed_notebook(cls, nb_man: Any, kernel_name: str, **options: Any) -> Any:
        own = {name: options[name] for name in ("kernel_manager_class", "coalesce_streams", "on_cell_start")}
        client = PapermillNotebookClient(nb_man, kernel_name=kernel_name, timeout=None, **own)
        client.widget_registry = {"@jupyter-widgets/output": {"OutputModel": _SilentOutput}}
        return client.execute()


papermill_engines.register("lasbmpc", _Engine)


def execute(path: Path, parameters: dict[str, Any], environment: dict[str, str], log: Path) -> Any:
    """The executed notebook. A failure raises with the cell and message, and its traceback goes to `log`.

    The exercises' solutions run after the last cell, unless a parameter has changed what they are about.
    """
    source = load(path)
    if set(parameters) <= {"quick", "publish", "figures"}:
        source.cells += [new_code_cell(code, metadata={"tags": [SOLUTION]}) for code in solutions(source)]
    started: list[Any] = []
    try:
        notebook = papermill.execute_notebook(
            source,
            None,
            json.loads(json.dumps(parameters)),  # papermill would pass a tuple as a string
            engine_name="lasbmpc",
            kernel_name="python3",
            language="python",
            cwd=path.parent,
            progress_bar={"desc": path.stem, "leave": False, "disable": None},
            kernel_manager_class=_kernel(environment),
            coalesce_streams=True,
            on_cell_start=lambda cell, cell_index: started.append(cell),
        )
    except DeadKernelError:
        failures = [(started[-1], {"ename": "The kernel died", "evalue": "it crashed or ran out of memory"})]
    except papermill.PapermillExecutionError as error:
        failures = [(started[-1], vars(error))]
    else:  # papermill lets sys.exit(0) pass, and errors that a widget caught
        failures = [(cell, o) for cell in started for o in _shown(notebook, cell) if "ename" in o]
    if not failures:
        notebook.cells = [cell for cell in notebook.cells if SOLUTION not in cell.metadata.get("tags", [])]
        return notebook
    cell, failure = failures[0]
    message = f"{failure['ename']}: {failure['evalue']}"
    write_text(log, re.sub(r"\x1b\[[0-9;]*m", "", "\n".join(failure.get("traceback", [message]))) + "\n")
    number = sum(not injected(c) for c in started[: started.index(cell) + 1])
    place = "an exercise's solution" if SOLUTION in cell.metadata.get("tags", []) else f"cell {number}"
    raise click.ClickException(
        f"{path.name} failed in {place}:\n\n{cell.source}\n\n{message}\n(traceback in {log})"
    )


def _shown(notebook: Any, cell: Any) -> Iterator[Any]:
    """A cell's outputs, with those of its widgets and their children."""
    models = notebook.metadata.get("widgets", {}).get(WIDGET_STATE, {}).get("state", {})
    outputs = cell.get("outputs", [])
    yield from outputs
    keys = [o.data[WIDGET_VIEW]["model_id"] for o in outputs if WIDGET_VIEW in o.get("data", {})]
    while keys:
        state = models.get(keys.pop().removeprefix("IPY_MODEL_"), {}).get("state", {})
        keys += state.get("children", [])
        yield from state.get("outputs", [])


def injected(cell: Any) -> bool:
    return "injected-parameters" in cell.metadata.get("tags", [])


def tidy(notebook: Any, keep_parameters: bool) -> Any:
    """Drop what differs between two equal runs. A widget needs its kernel, so it leaves a still picture."""
    for cell in notebook.cells:
        if any(WIDGET_VIEW in output.get("data", {}) for output in cell.get("outputs", [])):
            still = [from_dict(o) for o in _shown(notebook, cell) if WIDGET_VIEW not in o.get("data", {})]
            note = {"text/markdown": "*Run this notebook in JupyterLab to get the sliders.*"}
            cell.outputs = [*still, new_output("display_data", note)]
    for key in ("papermill", "widgets"):
        notebook.metadata.pop(key, None)
    notebook.cells = [cell for cell in notebook.cells if keep_parameters or not injected(cell)]
    for cell in notebook.cells:
        cell.metadata = {
            k: v for k, v in cell.metadata.items() if k not in ("papermill", "execution") and v != []
        }
    for count, cell in enumerate((cell for cell in notebook.cells if cell.get("execution_count")), 1):
        cell.execution_count = count
        for output in cell.outputs:
            if "execution_count" in output:
                output.execution_count = count
    return notebook
