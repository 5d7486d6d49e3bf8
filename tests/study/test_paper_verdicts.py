"""The rules behind the verdicts on the paper, on made-up races; and a chapter's settings."""

import numpy as np
import pandas as pd
import pytest

from lasbmpc_lite.paper import experiment
from lasbmpc_lite.solver.baselines import nlp
from lasbmpc_lite.study import benchmark, networks, settings, timing, verdicts
from lasbmpc_lite.study.report import Report
from lasbmpc_lite.study.results import Results

SIZE = "S = 10, N = 48"  # the paper's factor is 4.81
LOADS = np.random.default_rng(0).normal(40, 2, (4, 12))


def words(ipopt_ms=100, gaps=(0.01, 0.01, 0.01), threads=(10, 6), apart=0.0, curvature=0.0, breach=0.0):
    rows = {(SIZE, "as published", i): (10, gap, gap, breach) for i, gap in enumerate(gaps)}
    rows[SIZE, "IPOPT", 0] = ipopt_ms, 0, 0, 0
    race = pd.DataFrame(rows, ["ms", "mean gap (%)", "max gap (%)", "SOC residual"]).T
    tables = {
        "paper_race": race.rename_axis(["size", "solver", "network"]),
        "threads": pd.DataFrame({"ms": threads}),
    }
    numbers = {"difference between the threads' plans (kW)": apart, "least curvature / rho": curvature}
    found = verdicts.of_the_paper(Results("05", tables, numbers))
    return {claim.text: claim.cells.get("verdict", claim.ours) for claim in found}


@pytest.mark.parametrize(
    "race, verdict",
    [
        ({"ipopt_ms": 37}, "reproduced"),
        ({"ipopt_ms": 35}, "faster, but by less"),
        ({"ipopt_ms": 12}, "not reproduced"),
        ({"gaps": (0.01, 0.02, 0.01)}, "reproduced"),
        ({"gaps": (0.01, 0.02, 0.02)}, "not reproduced"),
    ],
)
def test_a_speed_up_needs_the_gaps_and_three_quarters_of_the_factor(race, verdict):
    assert words(**race)[f"Faster than IPOPT, {SIZE}"] == verdict


@pytest.mark.parametrize(
    "race, claim",
    [
        ({"gaps": (0.02, 0.02, 0.01)}, "Excess"),
        ({"gaps": (0.02, 0.02, 0.01)}, "One network"),
        ({"apart": 1e-12}, "Updates"),
        ({"curvature": -0.1}, "The learned"),
        ({"breach": 1e-6}, "Plans break"),
    ],
)
def test_each_claim_can_fail_and_the_summary_then_says_so(race, claim):
    (name,) = (text for text in words() if text.startswith(claim))
    assert words()[name] != "not reproduced" == words(**race)[name]
    assert (
        "falls short" in words(**race)["Whether the paper holds"]
        and "short" not in words()["Whether the paper holds"]
    )


def test_two_cores_that_tie_are_no_faster():
    assert words(threads=(10, 9))["Updates can run in parallel"] == "same plans, no clear gain"
    assert "no clear gain" in words(threads=(10, 9))["Whether the paper holds"]
    assert "falls short" in words(threads=(10, 9), ipopt_ms=12)["Whether the paper holds"]


def test_controllers_that_tie_have_the_same_total_cost():
    def total(battery_kw):
        inputs = np.tile([5.1, battery_kw], (12, 4, 1))
        made = experiment.Decision(LOADS, 0.5, inputs, 0.0, 1, 0.0)
        return benchmark.by_step([timing.Lap([made], 0.0)])["total cost (USD)"].item()

    losses = 2 * 20 * 0.025 * experiment.SITE.cost.kappa  # out of the battery, and in again
    assert total(20) - total(0) == pytest.approx(losses, abs=1e-3)


def test_ipopts_multipliers_move_one_step_earlier_in_each_block():
    stages = np.array([0, 0, 1, 1, 2, 2, 3, 3, 0, 1, 2])
    assert nlp.earlier(np.arange(11), stages, N=3).tolist() == [2, 3, 4, 5, 4, 5, 6, 7, 9, 10, 10]


@pytest.mark.parametrize("start", benchmark.STARTS)
def test_ipopt_converges_by_its_own_tolerances_from_each_start(start):
    for made in benchmark.baseline("ipopt", "extensive", [LOADS, LOADS[::-1]], start=start):
        assert abs(benchmark.gap(made)) < 1e-4


def test_settings_may_come_as_text():
    assert settings.pairs("[[5, 24], [7, 8]]") == [(5, 24), (7, 8)]
    assert settings.site_with("{peak_price: 5}").peak_price == 5
    for read, text in (
        (settings.pairs, "[5, 24]"),
        (settings.site_with, {"peak": 5}),
        (settings.pairs, [[0, 1]]),
    ):
        with pytest.raises(ValueError, match="must"):
            read(text)


@pytest.mark.parametrize(
    "change", [{}, {"S": 5}, {"quick": "true"}, {"site_changes": {"price": 1}}, {"seed": 1}]
)
def test_a_remark_appears_in_the_default_run_alone(tmp_path, change):
    remark = settings.remarks(Report(tmp_path, "06"), {"quick": False, "S": 10, "seed": 0} | change, S=10)
    assert (remark("It holds.") is None) == bool(change)


def test_so_it_does_not_with_networks_from_another_run(tmp_path):
    Report(tmp_path, "04", default_run=False).claims([])
    assert settings.remarks(Report(tmp_path, "06"), {"quick": False})("It holds.") is None


def test_networks_come_from_the_named_folder_and_must_fit_the_site(tmp_path):
    ours = networks.load(Report(tmp_path / "none", "05"))
    networks.save(Report(tmp_path, "04"), {name: many[-1:] for name, many in ours.items()})
    (own,) = networks.load(Report(tmp_path / "other", "05", quick=True), tmp_path)["tuned"]
    assert own.report == ours["tuned"][-1].report
    with pytest.raises(ValueError, match="same site_changes"):
        networks.load(Report(tmp_path, "05"), site=settings.site_with({"peak_price": 5}))
    with pytest.raises(FileNotFoundError):
        networks.load(Report(tmp_path, "05"), tmp_path / "nothing")
