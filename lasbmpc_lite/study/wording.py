"""How a measurement is written down, and what counts as noise."""

import pandas as pd

from lasbmpc_lite.study.claims import Claim

#: Two times whose ratio is within this factor of 1 are a tie.
NOISE = 1.25
#: A reference solver cannot vouch for a smaller gap than this, in per cent.
LEAST_GAP = 1e-5


def measured(text: str, result: str | dict[str, str], headline: bool = False) -> Claim:
    """Something that the paper makes no claim about, and that therefore gets no verdict. It may be a row."""
    if isinstance(result, dict):
        return Claim(text, "", "; ".join(result.values()), None, "project", headline, cells=result)
    return Claim(text, "", result, None, "project", headline)


def figure(value: float) -> str:
    """A positive number with two or three digits that count, and no exponent."""
    if value >= 10:
        return f"{float(f'{value:.3g}'):,.0f}"
    return f"{value:.1f}" if value >= 1 else f"{value:.2f}"


def span(values: pd.Series) -> str:
    """From the least of some positive numbers to the greatest."""
    return " to ".join(dict.fromkeys([figure(values.min()), figure(values.max())]))


def median_network(values: pd.Series) -> float:
    """The median, and of an even number the lower one."""
    return values.quantile(0.5, interpolation="lower")
