"""Bills against arithmetic and an independent CVXPY model; policies against the future and the battery."""

from pathlib import Path

import cvxpy as cp
import numpy as np
import pandas as pd
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

import lasbmpc_lite as la
from lasbmpc_lite.sites import bills, policies
from lasbmpc_lite.sites.profiles import load_profile

HOME = la.read_profile(Path(__file__).parent / "exports" / "12_small_home.csv")
OFFICE = load_profile().loc["2016-05-27":"2016-06-02"]  # its test days lie in two months
TARIFF = la.Tariff({"00:00": 0.12, "16:00": 0.25, "21:00": 0.12}, 0.04, 19.19)
BATTERY = la.Battery(200, 100)
SHORT = {"history_days": 4, "test_days": 3}


def bill_of(case, policy):
    return bills.tabulate(case, {policy: bills.operate(bills.Run(case, policy))}).loc[policy]


def least_bill(profile, buy, sell, demand_charge, battery):
    net = (profile.load_kw - profile.pv_kw).to_numpy()
    into, out = cp.Variable(len(net), nonneg=True), cp.Variable(len(net), nonneg=True)
    eta, grid = battery.efficiency**0.5, net + into - out
    soc = 0.5 + cp.cumsum(eta * into - out / eta) / 4 / battery.capacity_kwh
    peaks = sum(cp.pos(cp.max(grid[profile.index.month == month])) for month in set(profile.index.month))
    total = cp.sum(cp.maximum(cp.multiply(buy, grid), cp.multiply(sell, grid))) / 4 + demand_charge * peaks
    total += np.median(buy.reshape(3, 96).max(axis=1)) * cp.pos(0.5 - soc[-1]) * battery.capacity_kwh / eta
    limits = [
        soc >= battery.soc_min,
        soc <= battery.soc_max,
        into <= battery.power_kw,
        out <= battery.power_kw,
    ]
    return cp.Problem(cp.Minimize(total), limits).solve(solver="CLARABEL")


@pytest.fixture(scope="module")
def compared():
    return la.compare_bills(OFFICE, TARIFF, BATTERY, **SHORT)


def test_no_battery_is_the_metered_bill():
    row = la.compare_bills(HOME, la.Tariff(0.1, 0.1, 19.19), la.Battery(3, 2), test_days=3).loc["no battery"]
    assert (round(row.bill, 2), round(row.peak_kw, 3), row.saving) == (25.67, 1.338, 0)


def test_the_rows_and_their_order(compared):
    assert list(compared.index) == [
        "no battery",
        "self-consumption",
        "mean forecast",
        "scenario MPC",
        "foresight",
    ]
    net = (OFFICE.load_kw - OFFICE.pv_kw)["2016-05-31":]
    energy = (
        np.where(net > 0, np.where((net.index.hour >= 16) & (net.index.hour < 21), 0.25, 0.12), 0.04) @ net
    )
    assert compared.bill["no battery"] == pytest.approx(
        energy / 4 + 19.19 * (net[:96].max() + net[96:].max())
    )
    assert compared.bill.idxmin() == "foresight" and compared.saving["scenario MPC"] > 0


@settings(max_examples=10, derandomize=True, deadline=None, database=None)
@given(st.integers(0, 10**6))
def test_foresight_is_the_least_bill(seed):
    rng = np.random.default_rng(seed)
    size, money = 10 ** rng.uniform(-3, 3, 2)
    battery = la.Battery(
        *size * rng.uniform(20, 300, 2), rng.uniform(0.6, 1), *rng.uniform([0, 0.5], [0.5, 1])
    )
    buy = pd.Series(money * rng.uniform(0.05, 0.4, 168), OFFICE.index[::4])
    tariff = la.Tariff(buy, buy * rng.uniform(0, 1), money * rng.choice([0, 1, 20]))
    found = bill_of(bills.case_of(size * OFFICE, tariff, battery, **SHORT), "foresight").bill
    unscaled = la.Battery(
        battery.capacity_kwh / size, battery.power_kw / size, *list(vars(battery).values())[2:]
    )
    prices = (series.to_numpy().repeat(4)[-288:] / money for series in (tariff.buy, tariff.sell))
    expected = least_bill(OFFICE[-288:], *prices, tariff.demand_charge / money, unscaled)
    assert found / size / money == pytest.approx(expected, rel=1e-4, abs=0.01)


@pytest.mark.parametrize("policy", ["self-consumption", "mean forecast", "scenario MPC"])
def test_no_decision_uses_a_later_reading(policy):
    other = OFFICE.copy()
    other.iloc[-150:, 0] += 60
    before, after = (
        bills.operate(bills.Run(bills.case_of(profile, TARIFF, BATTERY, **SHORT), policy))["battery_kw"]
        for profile in (OFFICE, other)
    )
    assert np.array_equal(before[:-150], after[:-150]) and not np.array_equal(before, after)


def test_the_plant_keeps_its_limits_whatever_it_is_asked(monkeypatch):
    asked = np.random.default_rng(0).normal(0, 300, 288)
    monkeypatch.setitem(policies.POLICIES, "wild", lambda case: lambda t, soc, seen: asked[t])
    run = bills.operate(bills.Run(bills.case_of(OFFICE, TARIFF, BATTERY, **SHORT), "wild"))
    kw, soc = run["battery_kw"], run["soc"]
    assert (soc.min(), soc.max(), np.abs(kw).max()) == pytest.approx((0.1, 0.9, 100))
    lost = np.where(kw > 0, kw / 0.9**0.5, kw * 0.9**0.5) / 4
    np.testing.assert_allclose(soc, 0.5 - lost.cumsum() / 200, atol=1e-12)


def test_a_flat_price_leaves_nothing_to_gain():
    saving = la.compare_bills(HOME, la.Tariff(0.3, 0.3), la.Battery(3, 2), test_days=3).saving
    assert saving.drop("self-consumption").abs().max() < 1e-6 and saving["self-consumption"] < 0


@pytest.mark.parametrize("sell", [0, -0.05, "as buy"])
def test_negative_prices_are_used_but_no_energy_is_burnt(sell):
    buy = {"00:00": 0.2, "02:00": -0.1, "05:00": 0.2, "11:00": -0.3, "15:00": 0.2}
    case = bills.case_of(OFFICE, la.Tariff(buy, buy if sell == "as buy" else sell), BATTERY, **SHORT)
    policy = policies.foresight(case)
    run = bills.operate(bills.Run(case, "foresight"))
    np.testing.assert_allclose(run["battery_kw"], [policy(t, None, None) for t in range(288)], atol=1e-5)
    assert run["battery_kw"][8:20].max() <= 0 and run["soc"][59] == pytest.approx(0.9)
    assert bill_of(case, "scenario MPC").saving > 0
    if sell == "as buy":  # otherwise an export pays more than an import, and foresight is no bound
        assert bill_of(case, "foresight").saving >= bill_of(case, "scenario MPC").saving


def test_prices_by_time_of_day_wrap_round_midnight_and_follow_the_wall_clock(tmp_path):
    times = pd.date_range("2024-03-30", periods=72, freq="h", tz="Etc/GMT-1").tz_convert("Europe/Berlin")
    pd.DataFrame({"time": times.strftime("%F %R"), "load_kw": 1}).to_csv(tmp_path / "m.csv", index=False)
    profile = la.read_profile(tmp_path / "m.csv")
    expected = np.where((times.hour >= 7) & (times.hour < 20), 0.28, 0.15).repeat(4)
    np.testing.assert_allclose(la.Tariff({"20:00": 0.15, "7:00": 0.28}).prices(profile)[0], expected)

    prices = pd.Series(np.arange(72.0) - 9, times)
    pd.DataFrame({"time": times.strftime("%F %R"), "EUR/MWh": prices}).to_csv(tmp_path / "p.csv", index=False)
    for buy in (prices / 1000, tmp_path / "p.csv"):
        np.testing.assert_allclose(la.Tariff(buy).prices(profile)[0], prices.repeat(4) / 1000)
    with pytest.raises(ValueError, match="the prices state their time zone.*zone="):
        la.Tariff(prices.tz_convert("UTC")).prices(profile)


def test_a_price_file_says_its_unit_or_is_asked(tmp_path):
    def prices(header, **hints):
        (tmp_path / "p.csv").write_text(f"time;{header}\n2024-01-31 00:00;-12,5\n2024-01-31 01:00;80,0\n")
        return la.read_prices(tmp_path / "p.csv", **hints).tolist()

    assert prices("Preis (ct/kWh)") == pytest.approx([-0.125, 0.8])
    assert prices("spot", unit="per MWh") == pytest.approx([-0.0125, 0.08])
    with pytest.raises(ValueError, match="unit="):
        prices("spot")


@pytest.mark.parametrize(
    "make, words",
    [
        (lambda: la.Tariff({"25:00": 0.1}), "times of day"),
        (lambda: la.Tariff(np.nan), "buy must be a finite"),
        (lambda: la.Tariff(0.1, demand_charge=-1), "demand_charge"),
        (lambda: la.Tariff(pd.Series([1, 2])), "index"),
        (lambda: la.Battery(0, 1), "capacity_kwh"),
        (lambda: la.Battery(1, 1, efficiency=90), "not a percentage"),
        (lambda: la.Battery(1, 1, soc_min=0.95), "above soc_max"),
        (lambda: la.compare_bills(OFFICE, BATTERY, TARIFF), "la.Tariff"),
        (lambda: la.compare_bills(OFFICE[:300], TARIFF, BATTERY), "5 whole days"),
        (
            lambda: la.compare_bills(OFFICE, la.Tariff(pd.Series(0.1, OFFICE.index[:-96])), BATTERY),
            "no price for 2016-06-02 00:00",
        ),
    ],
)
def test_bad_arguments_name_the_cause(make, words):
    with pytest.raises(ValueError, match=words):
        make()
