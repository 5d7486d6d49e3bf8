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


def _shares(loops: pd.DataFrame) -> pd.DataFrame:
    """For each solver, the per cent of its loops that miss the stated gaps, and that average over 1 %."""
    outcomes = {
        "misses": (loops[GAPS.index] >= GAPS).any(axis=1),
        "bad": loops["mean gap (%)"] > 1,
    }
    return 100 * pd.DataFrame(outcomes).groupby("solver").mean()


def other_loops(results: Results) -> Iterator[Claim]:
    """The sceptic's test: the race's loops, with its tolerances, at other hours and on other days."""
    loops = results.tables["other_loops"]
    worst = loops["max gap (%)"].groupby("solver").max()
    for solver, share in _shares(loops).iterrows():
        cells = {
            "closed loops at other hours and on other days": solver,
            "miss the stated gaps (%)": f"{share.misses:.0f}",
            "have a mean gap over 1 % (%)": f"{share.bad:.0f}",
            "worst plan's gap (%)": figure(worst[solver]),
        }
        yield measured(f"Closed loops at other hours and on other days: {solver}", cells)


def over_the_formula(results: Results) -> Iterator[Claim]:
    """What the network saves in a whole solve, by the paper's iteration and by ours."""
    label = "Speed-up of the network over the exact prox (derived by hand), for a whole solve"
    ms = results.tables["stated_gaps_race"].ms.groupby(["solver", "size"]).median()
    yield measured(f"{label} as published", span(ms["exact prox"] / ms["as published"]))

    rungs = results.tables["benchmark_ladder"].ms.groupby("solver").median()
    ratio = rungs["the derived prox in the network's place"] / rungs["and two blocks: tuned"]
    yield measured(f"{label} by the tuned method, at one size", figure(ratio))


def at_the_stated_gaps(results: Results) -> Iterator[Claim]:
    """The same at the looser gaps of the paper's text; and the chapter in short."""
    table = by_size(results.tables["stated_gaps_race"], STATED.assign(**GAPS))
    yield from _rows(table, "the stated gaps")
    conic = table["the best conic solver"]

    def times(method: str) -> str:
        ratios = conic.xs(method, level=1)
        return f"{span(ratios[ratios > 0])} times" if ratios.any() else "too little accuracy to compare"

    elsewhere = results.tables["other_loops"]
    shares = _shares(elsewhere)
    learned, exact = shares.loc["as published"], shares.loc["exact prox"]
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
        f"{learned.misses:.0f} % of all networks' runs miss the paper's accuracy, against "
        f"{exact.misses:.0f} % with an exact formula. But {learned.bad:.0f} % average 1 to "
        f"{worst:.0f} % off, against {exact.bad:.0f} %."
    )
    yield measured("What the harder race shows", words, headline=True)
