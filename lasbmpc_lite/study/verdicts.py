"""Verdicts on the claims that the paper makes, from the results that a notebook saved."""

from collections.abc import Iterator

import pandas as pd

from lasbmpc_lite.study.claims import Claim
from lasbmpc_lite.study.harder_race import speed
from lasbmpc_lite.study.results import Results
from lasbmpc_lite.study.stated import GAPS, STATED
from lasbmpc_lite.study.wording import NOISE, figure, measured, median_network

__all__ = ["CONVERGED", "of_the_paper", "operation", "speed"]

#: IPOPT's tolerance for a gap far below any of the paper's. Older copies of notebook 05 read it.
CONVERGED = 1e-4
JUDGED = "as published"
#: A speed-up is reproduced from this share of the paper's.
CLOSE = 0.75
REPRODUCED, BY_CONSTRUCTION, NO_FASTER = "reproduced", "holds by construction", "same plans, no clear gain"


def _claim(text: str, stated: str, ours: str, holds: bool | None, word: str = "") -> Claim:
    word = word or {True: REPRODUCED, False: "not reproduced", None: "not run"}[holds]
    cells = {"the paper's claim": text, "verdict": word, "the paper": stated, "ours": ours}
    return Claim(text, stated, ours, holds, cells=cells)


def of_the_paper(results: Results) -> Iterator[Claim]:
    """One verdict for each claim in its text, by the rules of notebook 05. Other sizes get no verdict."""
    race = results.tables["paper_race"]
    ours = race.xs(JUDGED, level="solver")
    keeps_gaps = (ours[GAPS.index] < GAPS).all(axis=1)
    found = [_accuracy(ours, keeps_gaps)]
    for rival in ("IPOPT", "MadNLP"):
        if rival not in race.index.unique("solver"):
            found.append(
                _claim(
                    f"Faster than {rival}",
                    _stated_range(rival),
                    "no Python package has it" if rival == "MadNLP" else "it is not installed",
                    None,
                )
            )
            continue
        rival_ms = race.ms.xs((rival, 0), level=("solver", "network"))
        for size in rival_ms.index:
            found.append(_speed_up(rival, size, rival_ms[size] / ours.ms[size], keeps_gaps[size]))
        if rival == "IPOPT" and len(rival_ms) > 1:
            found.append(_scaling(ours.ms.groupby("size", sort=False).median(), rival_ms))
    found += [_feasibility(ours), _parallel(results), _reuse(keeps_gaps), _convexity(results)]
    found.sort(key=lambda claim: claim.holds is None)
    yield from found
    yield _in_short([claim for claim in found if claim.source == "paper"], ours)


def _stated_factors(rival: str) -> pd.Series:
    return STATED[f"{rival} (ms)"] / STATED["LA-SBMPC (ms)"]


def _stated_range(rival: str) -> str:
    factors = _stated_factors(rival)
    return f"{factors.min():.1f} to {factors.max():.1f} times"


def _accuracy(ours: pd.DataFrame, keeps_gaps: pd.Series) -> Claim:
    mean, most = ours[GAPS.index].groupby("size").median().max()
    holds = bool((keeps_gaps.groupby("size").mean() > 0.5).all())
    stated = "below {:g} % ({:g} %)".format(*GAPS)
    return _claim(
        "Excess over the best plan's cost: mean (worst)", stated, f"{mean:.2g} % ({most:.2g} %)", holds
    )


def _speed_up(rival: str, size: str, ratios: pd.Series, keeps_gaps: pd.Series) -> Claim:
    """A network that misses the stated gaps has no speed-up."""
    text, ratio = f"Faster than {rival}, {size}", median_network(ratios.where(keeps_gaps, 0.0))
    ours = f"{figure(ratio)} times" if ratio else "misses the stated accuracy"
    if size not in STATED.index:
        return measured(text, ours)
    stated = _stated_factors(rival)[size]
    holds = bool(ratio >= CLOSE * stated)
    return _claim(
        text, f"{stated:.1f} times", ours, holds, "faster, but by less" if not holds and ratio > NOISE else ""
    )


def _scaling(ours: pd.Series, rival: pd.Series) -> Claim:
    """From the size at which the rival is fastest to that at which it is slowest."""
    small, large = rival.idxmin(), rival.idxmax()
    growth, theirs = ours[large] / ours[small], rival[large] / rival[small]
    stated = (STATED.iloc[-1] / STATED.iloc[0])[["LA-SBMPC (ms)", "IPOPT (ms)"]]
    text = "From smallest to largest, its time grows less than IPOPT's"
    return _claim(
        text,
        "{:.0f} against {:.0f} times".format(*stated),
        f"{figure(growth)} against {figure(theirs)} times",
        bool(NOISE * growth < theirs),
    )


def _feasibility(ours: pd.DataFrame) -> Claim:
    breach = ours.filter(like="residual").max().max()
    holds = bool(breach <= 1e-9)
    return _claim(
        "Plans break no limit", "within 1.3e-12", f"within {breach:.1e}", holds, BY_CONSTRUCTION * holds
    )


def _parallel(results: Results) -> Claim:
    one, two = results.tables["threads"]["ms"]
    same = results.numbers["difference between the threads' plans (kW)"] == 0
    holds = bool(same and one > NOISE * two)
    ours = f"{figure(one / two)} times as fast on two cores"
    return _claim(
        "Updates can run in parallel",
        "no figure",
        ours,
        holds,
        NO_FASTER * (same and not holds),
    )


def _reuse(keeps_gaps: pd.Series) -> Claim:
    everywhere = keeps_gaps.groupby("network").all()
    ours = f"{everywhere.sum()} of {len(everywhere)} networks do"
    return _claim(
        "One network serves all scenarios and sizes", "no figure", ours, bool(everywhere.mean() > 0.5)
    )


def _convexity(results: Results) -> Claim:
    least = results.numbers["least curvature / rho"]
    holds = least > -1e-3  # round-off, in a difference of single-precision slopes
    ours = "no negative curvature" if holds else f"a curvature of {least:.2g} rho"
    return _claim("The learned function stays convex", "no figure", ours, holds, BY_CONSTRUCTION * holds)


def _in_short(found: list[Claim], ours: pd.DataFrame) -> Claim:
    tested = [claim for claim in found if claim.holds is not None]
    failed = [claim.text[0].lower() + claim.text[1:] for claim in tested if not claim.holds]
    if not failed:
        words = (
            "**The paper holds.** On our stand-in for its data, every claim that we could test is borne out."
        )
    elif all(claim.holds or claim.cells["verdict"] == NO_FASTER for claim in tested):
        words = (
            "**The paper's accuracy and its speed over IPOPT hold,** on our stand-in for its data. Its "
            "updates do run in parallel, but two cores, a weak test, gave no clear gain."
        )
    else:
        words = (
            f"**The paper holds in {len(tested) - len(failed)} of the {len(tested)} tests of its race,** on "
            f"our stand-in for its data. It falls short on: {'; '.join(failed)}."
        )
    gaps = ours[GAPS.index].groupby("size").median().filter(STATED.index, axis=0)
    if smaller := (STATED.loc[gaps.index, "max gap (%)"] < gaps["max gap (%)"]).sum():
        words += f" At {smaller} of {len(gaps)} sizes the paper's worst plan was better than ours."
    return measured("Whether the paper holds", words, headline=True)


def operation(results: Results) -> Iterator[Claim]:
    """Figure 3, with the gaps of its plans."""
    numbers = results.numbers
    least, most = numbers["least charge (%)"], numbers["greatest charge (%)"]
    low, high = numbers.get("lower limit (%)", 20), numbers.get("upper limit (%)", 80)
    holds = least >= low - 1e-7 and most <= high + 1e-7
    text = "The battery's charge keeps its limits all day"
    yield _claim(
        text, f"{low:g} to {high:g} %", f"{least:.1f} to {most:.1f} %", holds, BY_CONSTRUCTION * holds
    )
    gaps = f"{numbers['mean gap (%)']:.2g} % ({numbers['greatest gap (%)']:.2g} %)"
    yield measured("The gap of the plans behind Figure 3: mean (worst)", gaps)
