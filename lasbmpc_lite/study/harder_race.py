"""What notebook 15's race shows. It is our test and not the paper's, so it gives no verdict."""

from collections.abc import Iterator

import pandas as pd

from lasbmpc_lite.study.claims import Claim
from lasbmpc_lite.study.results import Results
from lasbmpc_lite.study.stated import GAPS, STATED
from lasbmpc_lite.study.wording import figure, measured, median_network, span

#: The runners whose speed-up is given.
OURS = ["as published", "with the battery's projection", "tuned"]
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
            table[name] = ratios.groupby("solver").agg(median_network).filter(OURS)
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


def _shares(loops: pd.DataFrame) -> tuple[pd.Series, pd.Series]:
    """For each solver, the per cent of its loops that miss the stated gaps, and that average over 1 %."""
    misses, bad = (loops[GAPS.index] >= GAPS).any(axis=1), loops["mean gap (%)"] > 1
    return 100 * misses.groupby("solver").mean(), 100 * bad.groupby("solver").mean()


def other_loops(results: Results) -> Iterator[Claim]:
    """The sceptic's test: the race's loops, with its tolerances, at other hours and on other days."""
    loops = results.tables["other_loops"]
    misses, bad = _shares(loops)
    for solver, worst in loops["max gap (%)"].groupby("solver").max().items():
        cells = {
            "closed loops at other hours and on other days": solver,
            "miss the stated gaps (%)": f"{misses[solver]:.0f}",
            "have a mean gap over 1 % (%)": f"{bad[solver]:.0f}",
            "worst plan's gap (%)": figure(worst),
        }
        yield measured(f"Closed loops at other hours and on other days: {solver}", cells)


def _over_the_formula(results: Results) -> Iterator[Claim]:
    """What the network saves in a whole solve by the paper's iteration."""
    ms = results.tables["stated_gaps_race"].ms.groupby(["solver", "size"]).median()
    label = "Speed-up of the network over the exact prox (derived by hand), for a whole solve as published"
    yield measured(label, span(ms["exact prox"] / ms["as published"]))


def at_the_stated_gaps(results: Results) -> Iterator[Claim]:
    """The same at the looser gaps of the paper's text; and the chapter in short."""
    table = by_size(results.tables["stated_gaps_race"], STATED.assign(**GAPS))
    yield from _rows(table, "the stated gaps")
    yield from _over_the_formula(results)
    conic = table["the best conic solver"]

    def times(method: str) -> str:
        ratios = conic.xs(method, level=1)
        return f"{span(ratios[ratios > 0])} times" if ratios.any() else "too little accuracy to compare"

    elsewhere = results.tables["other_loops"]
    misses, bad = _shares(elsewhere)
    rival = results.tables["stated_gaps_race"].ms.groupby("solver").sum().filter(like="condensed").idxmin()
    ipopt = ""
    strict = by_size(results.tables["benchmark_curves"], STATED)
    if "IPOPT, condensed" in strict:
        lead = strict["IPOPT, condensed"].xs("as published", level=1)
        if lead.any():
            ipopt = (
                f"Treated alike, IPOPT cuts the table's factors to {span(lead[lead > 0])}, at the "
                f"{(lead > 0).sum()} sizes where we can match the paper's own gaps. "
            )
    general, for_batteries, tuned = map(times, OURS)
    worst = elsewhere["mean gap (%)"].xs("as published", level="solver").max()
    words = (
        "**Our harder race, which the paper never claims to win, is less kind.** There the solver "
        f"{rival.partition(',')[0]} knows that all scenarios share one schedule, and stops at the paper's "
        f"accuracy. Our general code for the method has {general} its speed, and our code for "
        f"batteries {for_batteries}. With our faster splitting too, it has {tuned}. "
        f"{ipopt}At other hours and on other days, "
        f"{misses['as published']:.0f} % of all networks' runs miss the paper's accuracy, against "
        f"{misses['exact prox']:.0f} % with an exact formula. But {bad['as published']:.0f} % average 1 to "
        f"{worst:.0f} % off, against {bad['exact prox']:.0f} %."
    )
    yield measured("What the harder race shows", words, headline=True)
