"""Optional dependencies, imported on first use."""

import importlib
from collections.abc import Iterator
from typing import Any


def require(module: str, extra: str) -> Any:
    """Import `module`, or say which extra of this package provides it."""
    try:
        return importlib.import_module(module)
    except ImportError as error:
        raise ImportError(
            f"This needs {module}, which comes with the '{extra}' extra. "
            f'In a clone of lasbmpc-lite, run: pip install ".[{extra}]"'
        ) from error


class Absent:
    """Stands for a helper that exists only elsewhere, such as Colab's `drive`. Any use of it does nothing."""

    def __getattr__(self, _: str) -> "Absent":
        return self

    def __call__(self, *_: Any, **__: Any) -> "Absent":
        return self

    def __iter__(self) -> Iterator[Any]:
        return iter(())
