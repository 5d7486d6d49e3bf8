"""The two refusals that a caller can do something about."""

from collections.abc import Iterator
from contextlib import contextmanager

import numpy as np
import pandas as pd


class Unclear(ValueError):
    """The file can be read in several ways, and the message names the argument that settles it."""


class Gap(ValueError):
    """The readings break off at each of the `breaks`, the last time at `before`, and go on at `after`.

    The times are on the file's clock, as written. No advice is given that would leave none of the `span`.
    """

    def __init__(self, cause: str, breaks: np.ndarray, after: int, span: tuple[int, int]) -> None:
        first, self.before, self.after = pd.to_datetime([breaks[0], breaks[-1], after], unit="s")
        advice = [f'start="{self.after:%Y-%m-%d %H:%M}" to read what follows'] * int(after < span[1])
        advice += [f'end="{first:%Y-%m-%d %H:%M}" to stop before the first break'] * int(breaks[0] > span[0])
        self.advice = ", or ".join(advice)
        super().__init__(f"{cause}. Pass {self.advice}" if advice else cause)

    def __reduce__(self) -> tuple[type, tuple[str]]:
        return ValueError, (str(self),)


class Questions:
    """Collects all that is unclear, so that one error can ask for every argument at once."""

    def __init__(self) -> None:
        self.open: list[str] = []

    @contextmanager
    def noting(self) -> Iterator[None]:
        """Go on after an `Unclear`, and after any error that may only be its consequence."""
        try:
            yield
        except Unclear as question:
            self.open.append(str(question))
        except ValueError:
            if not self.open:
                raise

    def ask(self) -> None:
        """Raise the open questions, if there are any."""
        if len(self.open) > 1:
            raise Unclear(f"{len(self.open)} things are unclear." + "".join(f"\n- {q}" for q in self.open))
        if self.open:
            raise Unclear(self.open[0])
