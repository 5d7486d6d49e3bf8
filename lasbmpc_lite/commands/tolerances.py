"""How far each result may move on another processor before `check` calls it different."""

import math
import re
from dataclasses import dataclass

#: A ratio of times that has changed by more than this factor gets a warning.
TIME_FACTOR = 2.0


@dataclass(frozen=True)
class Tolerance:
    """A result may move by `relative` times its committed size, plus `absolute`."""

    kind: str
    relative: float = 0.0
    absolute: float = 0.0
    may_fall: bool = False  #: it is an error or a gap, so any smaller value will do
    any_text: bool = False

    def allows(self, old: float, new: float) -> bool:
        """Is `new` close enough to the committed value `old`?"""
        if not math.isfinite(old) or not math.isfinite(new):
            return old == new
        change = abs(new) - abs(old) if self.may_fall else abs(new - old)
        return change <= self.relative * abs(old) + self.absolute

    def __str__(self) -> str:
        return f"{'a rise of ' * self.may_fall}{100 * self.relative:g} % + {self.absolute:g} ({self.kind})"


TIME = Tolerance("a time")
TIMED = Tolerance("follows from times")
EXACT = Tolerance("arithmetic", 1e-6, 1e-9)

COST = Tolerance("a cost, to the solver's tolerance", 1e-4, 0.01)
GAP = Tolerance("a gap in per cent", 0.1, 0.002)
ITERATIONS = Tolerance("a count of iterations", 0.1, 2)
FIT = Tolerance("a fitted or sampled statistic", 0.01, 0.001)
UNDER_MPC = r"site_(bills|sizes|plain_mpc).*(mean forecast|scenario MPC|past days|\+ )"
#: These tables have rows for the settings that a run has chosen, and a near miss can change that choice.
BY_SETTING = ("benchmark_curves", "benchmark_ladder", "stated_gaps_race")

#: The first pattern that is found in "NN table | row | column", or in "NN number", gives the tolerance.
RULES: list[tuple[str, Tolerance]] = [
    (r"\| paper: ", EXACT),
    (r"times faster|best rival|speed-up|dispatch_payback|pay for training|time over", TIMED),
    (r"\bms\b|\(u?s\)|ns per stage|table2_solve_times|masses_times|^15 ipopt_starts", TIME),
    # Another processor trains another network, so a trained one is judged by its quality.
    (r"learning_quality.*slope error", Tolerance("a trained network's slope error", 1, 0.1, may_fall=True)),
    (r"learning_quality.*(curvature|stretch)", Tolerance("a curvature", 2, 0.001, may_fall=True)),
    (r"learning_quality.*gap", Tolerance("a trained network's gap", 1, 0.008, may_fall=True)),
    (r"^05 controls.*gap", Tolerance("it rests on a choice that a near miss can change", 1, 0.005)),
    (r"^05 (least|greatest) curvature", Tolerance("a curvature", 0.1, 0.01)),
    (
        r"^05 paper_race.*(setting|iterations)|^15 other_loops",
        Tolerance("it rests on a choice that a near miss can change", 1, 0.05),
    ),
    (r"^16 the day's cost", Tolerance("a closed loop among nearly tied plans", 0.005)),
    (r"feeder_training|^16 .*gap", Tolerance("a trained network's error", 4, 0.05, may_fall=True)),
    (r"table1_network \| refinement", Tolerance("the steps taken", any_text=True)),
    (r"tour_methods.*(published|tuned).*gap", Tolerance("a trained network's gap", 1, 0.05, may_fall=True)),
    (r"tour_methods.*(published|tuned).*iterations", Tolerance("a count in windows of 50", 0, 50)),
    (r"wider_training.*widely.*(gap|loss)", Tolerance("a trained network's gap", 4, may_fall=True)),
    (r"wider_training.*widely", Tolerance("a trained network's failures", 0, 8)),
    (r"^07 .*(gap|loss)", Tolerance("the worst or the sum of many gaps", 0.5, 0.01)),
    (r"^07 (?!.*windows$)", Tolerance("a count of failures", 0.05, 3)),
    (r"dispatch_training", Tolerance("a trained network's error", 4, 0.01, may_fall=True)),
    (r"^10 .*learned.*gap", Tolerance("a trained network's gap", 4, 0.2, may_fall=True)),
    (r"guarded: gap|^10 .*gap", Tolerance("a gap that is proven within its tolerance", 0, 0.1)),
    (r"^11 routes.*final W", Tolerance("where a closed loop comes to rest", 0.02, 1e-6)),
    (r"warm_starts", Tolerance("a mean count of iterations", 0.15, 2)),
    (r"chosen$", Tolerance("a setting that may be chosen or not", 0, 1)),
    # Many plans tie, and rounding chooses among them.
    (rf"{UNDER_MPC}.*peak_kw", Tolerance("a peak among tied plans", 0.02)),
    (UNDER_MPC, Tolerance("a bill among tied plans", 0.01, 20)),
    (r"^08 workshop_tails", Tolerance("a bill on fresh days, among nearly tied plans", 0.005)),
    (r"^08 (workshop_scenarios|fresh days)", Tolerance("a share in per cent, on fresh days", 0.05, 0.5)),
    (r"site_(bills|sizes|plain)|^08 ", COST),
    (r"operation_costs \| as published", Tolerance("a cost among tied plans", 0.002)),
    (r"^14 recourse", Tolerance("a cost among tied plans", 0.001, 1)),
    (r"^11 violations", Tolerance("a count of rare steps", 0.01, 0.1)),
    (r"residual", Tolerance("round-off", 0, 1e-11)),
    (r"^01 error", Tolerance("a numerical check", 9, 1e-6, may_fall=True)),
    (r"slip_in_5c", Tolerance("a gap that may have diverged", 0.5, 1e-8)),
    (r"gap|proven limit|worst day's mean", GAP),
    (r"iterations", ITERATIONS),
    (r"^03 ", FIT),
    (r"USD|kWh?\)|charge \(%\)", COST),
]


def tolerance(notebook: str, name: str) -> Tolerance:
    """The tolerance of one result."""
    return next((rule for pattern, rule in RULES if re.search(pattern, f"{notebook} {name}")), EXACT)
