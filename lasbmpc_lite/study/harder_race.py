"""What notebook 15's race shows. It is our test and not the paper's, so it gives no verdict."""

from collections.abc import Iterator

import pandas as pd

from lasbmpc_lite.study.claims import Claim
from lasbmpc_lite.study.results import Results
from lasbmpc_lite.study.stated import GAPS, STATED
from lasbmpc_lite.study.wording import figure, measured, median_network, span

#: IPOPT's tolerance for a gap that is far below any of the paper's.
CONVERGED = 1e-4
RIVALS = {
    "IPOPT, extensive": "IPOPT, extensive",
    "IPOPT, condensed": "IPOPT, condensed",
    "the best conic solver": "ECOS|Clarabel",
}


def speed_ups(chosen: pd.DataFrame, limits: pd.Series) -> pd.DataFrame:
    """At one size, the median network's speed-up over each rival; 0 if it misses these limits on the gaps.

    `chosen` has a row for each solver and network.
    """
    times = chosen.ms.groupby("solver").median()
    accurate = (chosen[GAPS.index] <= limits[GAPS.index]).all(axis=1)
    table = {}
    for name, pattern in RIVALS.items():
        if len(fitting := times.filter(regex=pattern)):
            ratios = (fitting.min() / chosen.ms).where(accurate, 0.0)
            table[name] = ratios.groupby("solver").agg(median_network).filter(["as published", "tuned"])
    return pd.DataFrame(table)


def by_size(rows: pd.DataFrame, limits: pd.DataFrame) -> pd.DataFrame:
    """`speed_ups` for each size, at the chosen settings. `limits` has a row for each size."""
    chosen = rows[rows.chosen].droplevel("setting")
    return pd.concat(
        {size: speed_ups(chosen.xs(size), limits.loc[size]) for size in chosen.index.unique("size")}
    )


def _rows(table: pd.DataFrame, accuracy: str) -> Iterator[Claim]:
    for (size, method), ratios in table.iterrows():
        cells = {f"speed-up at {accuracy}": size, "method": method}
        cells |= {
            f"over {rival}": figure(ratio) if ratio else "too inaccurate"
            for rival, ratio in ratios[::-1].items()
        }
        yield measured(f"Speed-ups of the median network at {size} and {accuracy}, {method}", cells)


def speed(results: Results) -> Iterator[Claim]:
    """Every solver stops as soon as it has the gaps of that size's row in Table III."""
    yield from _rows(by_size(results.tables["benchmark_curves"], STATED), "Table III's gaps")


def at_the_stated_gaps(results: Results) -> Iterator[Claim]:
    """The same at the looser gaps of the paper's text; and the chapter in short."""
    table = by_size(results.tables["stated_gaps_race"], STATED.assign(**GAPS))
    yield from _rows(table, "the stated gaps")
    conic = table["the best conic solver"]
    published, tuned = (conic.xs(method, level=1) for method in ("as published", "tuned"))
    elsewhere = results.tables["other_loops"].xs("as published", level="solver")
    misses = (elsewhere[GAPS.index] >= GAPS).any(axis=1)
    words = (
        "**A harder race, which is ours, is less kind.** Against the best general solver, which is told "
        "that all scenarios share one schedule and may stop at the paper's accuracy, the method has "
        f"{span(published[published > 0])} times that solver's speed. Our faster form of it has "
        f"{span(tuned[tuned > 0])} times. From other hours and on other days, {100 * misses.mean():.0f} % "
        "of its runs miss the paper's accuracy."
    )
    yield measured("What the harder race shows", words, headline=True)
