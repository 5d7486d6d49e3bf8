"""Runs a student's cells through nbgrader, in an environment of their own and on a clock that is fair."""

import logging
import os
import shlex
import site
import sysconfig
import tempfile
import threading
import time
import venv
from contextlib import suppress
from pathlib import Path
from typing import Any

import psutil
from ipykernel.kernelspec import get_kernel_dict
from jupyter_client.kernelspec import KernelSpec
from jupyter_client.manager import AsyncKernelManager
from jupyter_core.utils import run_sync
from nbclient.exceptions import DeadKernelError
from nbformat.v4 import new_notebook, new_output
from nbgrader.preprocessors import Execute

from lasbmpc_lite.commands.course.clock import TICK, Clock

#: The names of the errors that stand in a cell that was stopped, and in those that never finished.
TOO_SLOW, LOST = "CellTimeoutError", "KernelLost"
#: A cell that is told to stop gets so many more seconds, and then its kernel is killed.
GRACE = 3
#: So long may a busy machine take to start a kernel, or to deliver a cell's output.
KERNEL_TIMEOUT = 180
START = f"--IPKernelApp.exec_files={Path(__file__).with_name('in_kernel.py')}"
ONE_THREAD = {f"{library}_NUM_THREADS": "1" for library in ("OMP", "OPENBLAS", "MKL")}


class _Marker(Execute):
    """nbgrader's runner, with a time limit that leaves out the time spent waiting for a free core."""

    limit: float

    def preprocess_cell(self, cell: Any, resources: Any, index: int) -> Any:
        finished, stopped = threading.Event(), threading.Event()
        threading.Thread(target=self._watch, args=(finished, stopped), daemon=True).start()
        try:
            return super().preprocess_cell(cell, resources, index)
        finally:
            finished.set()
            if stopped.is_set():
                cell.outputs = [_error(TOO_SLOW, "compiling" * ("numba" in str(cell.outputs)))]

    def _watch(self, finished: threading.Event, stopped: threading.Event) -> None:
        manager: Any = self.km
        with suppress(psutil.Error):  # the kernel has died, and nbclient will say so
            kernel, clock = psutil.Process(manager.provisioner.pid), Clock()
            used, then = sum(kernel.cpu_times()[:2]), time.monotonic()
            while not finished.wait(TICK):
                total, now = sum(kernel.cpu_times()[:2]), time.monotonic()
                said_to_run = kernel.status() in (psutil.STATUS_RUNNING, psutil.STATUS_DISK_SLEEP)
                clock.tick(now - then, total - used, said_to_run)
                used, then = total, now
                if clock.spent > self.limit + GRACE:
                    kernel.kill()
                elif clock.spent > self.limit and not stopped.is_set():
                    stopped.set()
                    run_sync(manager.interrupt_kernel)()

    def output(self, outs: Any, msg: Any, display_id: Any, cell_index: int) -> Any:
        """Drop what is printed or drawn. nbgrader would fail a right answer that raises a warning."""
        if msg["msg_type"] in ("error", "execute_result"):
            return super().output(outs, msg, None, cell_index)
        return None


def _error(name: str, cause: str = "") -> Any:
    return new_output("error", ename=name, evalue=cause, traceback=[])


def _environment(folder: Path) -> tuple[Path, dict[str, str]]:
    """The Python and variables of a new environment, which sees our packages and takes what pip installs."""
    venv.create(folder, symlinks=os.name != "nt")
    paths = sysconfig.get_paths("venv", vars={"base": folder, "platbase": folder})
    scripts = Path(paths["scripts"])
    ours = site.getsitepackages() + [site.getusersitepackages()] * bool(site.ENABLE_USER_SITE)
    lines = "".join(f"import site; site.addsitedir({place!a})\n" for place in ours)
    Path(paths["purelib"], "marker.pth").write_text(lines)
    python = scripts / "python"
    for name in ("pip", "pip3"):  # for !pip, which would otherwise find ours on the PATH
        (scripts / name).write_text(f'#!/bin/sh\nexec {shlex.quote(str(python))} -m pip "$@"\n')
        (scripts / name).chmod(0o755)
        (scripts / f"{name}.bat").write_text(f'@"{python}" -m pip %*\n')
    variables = {
        "PATH": os.pathsep.join([str(scripts), os.environ.get("PATH", "")]),
        "VIRTUAL_ENV": str(folder),
    }
    variables |= {"PYTHONUSERBASE": str(folder / "user"), "IPYTHONDIR": str(folder / "ipython")}
    return python, variables


def execute(cells: list[Any], limit: float) -> None:
    """Run the cells in an empty folder, and leave their errors in them.

    If the cells kill the kernel, those that are left count as failed. Any exception is the machine's fault.
    """
    for cell in cells:
        cell.outputs = []
    with tempfile.TemporaryDirectory(ignore_cleanup_errors=True) as scratch:
        python, variables = _environment(Path(scratch, "environment"))
        variables |= ONE_THREAD | {
            "LASBMPC_QUIET": "1",
            "MPLBACKEND": "module://matplotlib_inline.backend_inline",
        }
        spec = get_kernel_dict(extra_arguments=["--log-level=CRITICAL", START])
        spec["argv"][0] = str(python)

        class Kernel(AsyncKernelManager):
            @property
            def kernel_spec(self) -> KernelSpec:
                return KernelSpec(**spec, env=variables)

        marker: Any = _Marker(
            timeout=None,
            startup_timeout=KERNEL_TIMEOUT,
            iopub_timeout=KERNEL_TIMEOUT,
            kernel_manager_class=Kernel,
            shutdown_kernel="immediate",
            log=logging.Logger("course", logging.CRITICAL),
        )
        marker.limit = limit
        (folder := Path(scratch, "work")).mkdir()
        notebook = new_notebook()
        notebook.cells = cells
        try:
            marker.preprocess(notebook, {"metadata": {"path": str(folder)}})
        except KeyboardInterrupt:  # nbclient leaves behind a kernel that is still starting
            with suppress(AttributeError, psutil.Error):
                psutil.Process(marker.km.provisioner.pid).kill()
            raise
        except DeadKernelError:
            for cell in cells[max(marker.code_cells_executed - 1, 0) :]:
                cell.outputs = [_error(LOST)]
