"""Each notebook's findings, made from the results that it saved: `verdicts`, and our own measurements."""

from collections.abc import Callable, Iterator

from lasbmpc_lite.study import harder_race, verdicts
from lasbmpc_lite.study.claims import FRAGILE, Claim
from lasbmpc_lite.study.results import Results
from lasbmpc_lite.study.wording import figure, measured, span

OF_THE_GRID = ("min speed-up", "max speed-up", "worst gap (%)")


def of(results: Results) -> list[Claim]:
    """The findings of one notebook."""
    return [claim for table, write in BY_TABLE.items() if table in results.tables for claim in write(results)]


def _admm(results: Results) -> Iterator[Claim]:
    printed = results.tables["slip_in_5c"]["relative gap, as printed"]
    failing = printed.index[printed > 1e-2].min()
    yield measured("Erratum: the least rho tried at which (5c) as printed fails to converge", f"{failing:g}")


def _learning(results: Results) -> Iterator[Claim]:
    curvature = results.tables["learning_quality"]["greatest curvature / rho"].xs("as published").median()
    yield measured(
        "The median network's greatest curvature over rho; a true envelope's is 1", figure(curvature)
    )


def _prox(results: Results) -> Iterator[Claim]:
    ns = results.tables["benchmark_prox"]["ns per stage"]
    for rival in ("numerical solver", "derived by hand"):
        label = f"Speed-up of the network over the exact prox ({rival}), for one call and not a whole solve"
        yield measured(label, figure(ns[rival] / ns["network"]))


def _beyond(results: Results) -> Iterator[Claim]:
    for solver, row in results.tables["beyond_failures"].iterrows():
        cells = {
            f"ADMM on {row['windows']:g} problems from all times of day": solver,
            "plans that miss the worst gap of their row in Table III": f"{row['failures']:g}",
            "plans over 1 % too dear": f"{row['bad failures']:g}",
        }
        yield measured(f"Failures of ADMM: {solver}", cells)


def _own_site(results: Results) -> Iterator[Claim]:
    saving = results.tables["site_bills"]["saving"]
    for policy in ("mean forecast", "scenario MPC") if saving["foresight"] > 0.01 else ():
        share = f"{100 * saving[policy] / saving['foresight']:.0f} {FRAGILE}"
        yield measured(
            f"On a real bill, the share of the saving with foresight that {policy} gets (%)", share
        )


def _dispatch(results: Results) -> Iterator[Claim]:
    for (S, solver), row in results.tables["dispatch_race"].iterrows():
        if solver == "learned":
            cells = {
                "scenarios on a 24-bus grid": str(S),
                "speed-up of learned ADMM over the solver PIQP": figure(row["speed-up over PIQP"]),
                "least": figure(row["least speed-up"]),
                "greatest": figure(row["greatest speed-up"]),
                "worst gap of any network (%)": figure(row["max gap (%)"]),
            }
            yield measured(f"The network against PIQP, with {S} scenarios", cells)


def _bisection(results: Results) -> Iterator[Claim]:
    least = figure(results.tables["race"]["times faster"].min())
    text = "Least speed-up of our default method, which needs no network, over the best conic solver"
    yield measured(text, least)


def _interior_point(results: Results) -> Iterator[Claim]:
    for sharing, times in results.tables["masses_times"].items():
        text = f"Speed-up of our interior-point method over the best general solver, {sharing}"
        yield measured(text, figure(times.drop("auto").min() / times["auto"]))


def _feeder(results: Results) -> Iterator[Claim]:
    race = results.tables["feeder_race"]
    for S, row in race.iterrows():
        cells = {
            "scenarios on a 33-bus feeder": str(S),
            "speed-up of learned ADMM over the best conic solver": figure(row["speed-up"]),
            "worst gap of the median network (%)": f"{row['max gap (%)']:.2g}",
            "of any network (%)": format(row["any network's max gap (%)"], ".2g"),
        }
        yield measured(f"The network against the best conic solver, with {S} scenarios", cells)
    minutes = results.tables["feeder_training"]["training (s)"].median() / 60
    words = (
        "**Learning can pay where each small piece is hard.** In the paper's method, the network is far "
        "faster than a numerical solver, but about ties with that formula. On a district's power lines, "
        f"our splittings have {span(race['speed-up'])} times the best general solver's speed, with "
        f"{race.index[0]} to {race.index[-1]} scenarios. The median network stays within "
        f"{race['max gap (%)'].max():.2g} % of the best cost, after {minutes:.0f} minutes of training."
    )
    if "the grid's worst gap (%)" in results.numbers:
        least, most, gap = (results.numbers[f"the grid's {one}"] for one in OF_THE_GRID)
        words += f" On a small grid it is {figure(least)} to {figure(most)} times, within {gap:.2g} %."
    yield measured("When learning pays", words, headline=True)


#: A notebook that has saved one of these tables gets these findings.
BY_TABLE: dict[str, Callable[[Results], Iterator[Claim]]] = {
    "slip_in_5c": _admm,
    "learning_quality": _learning,
    "paper_race": verdicts.of_the_paper,
    "operation_costs": verdicts.operation,
    "beyond_failures": _beyond,
    "site_bills": _own_site,
    "dispatch_race": _dispatch,
    "race": _bisection,
    "masses_times": _interior_point,
    "benchmark_curves": harder_race.speed,
    "stated_gaps_race": harder_race.at_the_stated_gaps,
    "benchmark_prox": _prox,
    "benchmark_ladder": harder_race.over_the_formula,
    "other_loops": harder_race.other_loops,
    "feeder_race": _feeder,
}
