"""The invented files in cases/quirks/, and each quirk in other spellings, lengths, languages and places."""

import re
import warnings
from pathlib import Path

import numpy as np
import pandas as pd
import pytest

import lasbmpc_lite as la
from lasbmpc_lite.sites import bills
from lasbmpc_lite.sites.profiles import load_pair, load_profile
from tests.sites.test_cases import evenings, file, following, metered  # noqa: F401
from tests.sites.test_reader import ENDS, LOAD, PV, TIMES, changed, check, csv, read, repairs, site  # noqa: F401

# ruff: noqa: F811

REGISTERS = ["Import day", "Import night"]
MARKET = {"column": "RRP", "unit": "per MWh"}


def quirk(number):
    return max((Path(__file__).parent / "cases" / "quirks").glob(f"{number}*"))


def refusal(read, *arguments, **hints):
    with pytest.raises(ValueError) as caught:
        read(*arguments, **hints)
    return str(caught.value)


@pytest.mark.parametrize(
    "number, hints, first, steps, mean_kw",
    [
        ("01", {}, "2024-02-19", 192, 0.9593),
        ("02a", {"load": 3, "pv": []}, "2024-02-19 07:45", 48, 0.9729),
        ("02b", {"load": [], "pv": 3}, "2024-02-20 08:45", 24, 0),
        ("04", {}, "2023-11-03 23:00", 12_384, 0.8947),
        ("04", {"zone": "America/Denver"}, "2023-11-03 23:00", 12_384, 0.8947),
        ("05", {}, "2023-11-03 23:00", 12_384, 0.9011),
        ("06", {}, "2024-01-01", 288, 0.8481),
        ("08", {}, "2024-02-14", 96, 0.4994),
        ("09", {}, "2024-02-14", 192, 0.8958),
        ("10", {}, "2024-02-14", 96, 0.9503),
        ("11", {"load": "state", "unit": "W"}, "2024-02-15", 48, 0.481),
        ("14a", {"load": REGISTERS, "blank": 0}, "2024-02-16", 288, 0.7482),
        ("14b", {"load": REGISTERS, "start": "2024-02-17"}, "2024-02-17", 192, 0.8985),
    ],
)
def test_each_meter_file(number, hints, first, steps, mean_kw):
    load = la.read_profile(quirk(number), **hints).load_kw
    assert (load.index[0], len(load)) == (pd.Timestamp(first), steps)
    assert load.mean() == pytest.approx(mean_kw, abs=6e-5)


def test_each_price_file():
    hours = la.read_prices(quirk("07"), unit="per MWh")
    assert (len(hours), hours.mean()) == (48, pytest.approx(0.05133, abs=1e-5))
    assert "Hub A total_price" in refusal(la.read_prices, quirk("13"), unit="per MWh")
    assert la.read_prices(quirk("13"), "Hub B total_price", "per MWh").mean() == pytest.approx(
        0.04568, abs=1e-5
    )


def test_the_advice_on_blanks_and_on_downloads_out_of_order():
    assert "blank=0" in refusal(la.read_profile, quirk("14a"), load=REGISTERS)
    assert [len(following(la.read_profile, quirk("12"), side)) for side in ("start", "end")] == [12, 384]


# A row's own from and to

SPANS = {
    "Finnish": lambda a, b: {"Alkaa": a.strftime("%d.%m.%Y %R"), "Päättyy": b.strftime("%d.%m.%Y %R")},
    "the end first": lambda a, b: {"Do": b, "Od": a},
    "four columns": lambda a, b: {"Dal": a.date, "Ora": a.time, "Al": b.date, "Ora ": b.time},
    "one cell": lambda a, b: {"Periodo": a.strftime("%F %R hasta ") + b.strftime("%F %R")},
    "the last second": lambda a, b: {"Desde": a, "Hasta": b - pd.Timedelta("1s")},
    "offsets": lambda a, b: {"Van": a.strftime("%FT%X+02:00"), "Tot": b.strftime("%FT%X+02:00")},
}


@pytest.mark.parametrize("form", SPANS)
@pytest.mark.parametrize(
    "place, first, length",
    [(0, "2024-05-11", "1D"), (192, "2024-05-14", "7D"), (50, "2024-05-12 12:00", "1h")],
)
def test_a_row_that_spans_several_steps_is_no_reading(read, form, place, first, length):
    starts = TIMES.insert(place, pd.Timestamp(first))
    ends = ENDS.insert(place, pd.Timestamp(first) + pd.Timedelta(length))
    profile = read(pd.DataFrame(SPANS[form](starts, ends) | {"load_kwh": np.insert(LOAD / 4, place, 900)}))
    check(profile, pv=0)
    assert f"line {place + 2}" in repairs(profile)


def test_a_days_total_with_one_date(read):
    rows = pd.DataFrame({"Dag": TIMES.date, "Fra": TIMES.time, "Til": ENDS.time, "load_kwh": LOAD / 4})
    check(read(csv(rows) + "2024-05-14,00:00,23:59,900\n"), pv=0)


def test_one_time_on_two_clocks_is_no_from_and_to(read):
    hours = pd.date_range("2024-01-15", periods=48, freq="h")
    rows = pd.DataFrame({"Local": hours, "UTC": hours - pd.Timedelta("1h"), "load_kw": LOAD[:48]})
    check(read(rows), LOAD[:48].repeat(4), 0, "2024-01-15")


@pytest.mark.parametrize("order", [1, -1])
@pytest.mark.parametrize("hole, text", [(0, "0"), (9, "n.v."), (100, "-1")])
@pytest.mark.parametrize("read_at", ["start", "end"])
def test_a_rounded_counter_in_other_units_shows_the_ends(read, order, hole, text, read_at):
    total = (7000 + (LOAD.cumsum() - LOAD * (read_at == "start")) / 4).round(1)
    times = (ENDS if read_at == "end" else TIMES) + pd.Timedelta("3h")
    rows = site(times, Stand=changed(total, hole, text), load_w=1000 * LOAD)
    check(read(rows[::order], pv=[]), pv=0, start="2024-05-12 03:00")


# Clocks


def local_year(zone, minutes, first, last, late=()):
    """Wall times whose changes in the `late` months come a step late, and a load that tells standard time."""
    times = pd.date_range(first, last, freq=f"{minutes}min", tz=zone)
    ahead = times.tz_localize(None) - times.tz_convert(None)
    before = ahead[:1].append(ahead[:-1])
    wall = times.tz_convert(None) + ahead.where(~times.month.isin(late), before)
    return site(wall, load_kw=1 + (times.tz_convert(None) + ahead.min()).hour)


def check_standard_time(profile):
    np.testing.assert_array_equal(profile.load_kw, 1 + profile.index.hour)
    assert "Filled" not in repairs(profile)


@pytest.mark.parametrize(
    "zone, minutes, first, last, late",
    [
        ("Europe/Dublin", 30, "2023-10-27", "2024-04-02", [10]),
        ("Australia/Melbourne", 60, "2024-04-05", "2024-10-08", [10]),
        ("America/Toronto", 60, "2023-03-10", "2023-11-07", [3]),
    ],
)
def test_each_clock_change_is_judged_by_itself(read, zone, minutes, first, last, late):
    rows = local_year(zone, minutes, first, last, late)
    check_standard_time(read(rows))
    check_standard_time(read(rows[::-1], zone=zone))


@pytest.mark.parametrize("stamps", ["start", "end"])
@pytest.mark.parametrize("late", [[], [10]])
def test_the_change_may_be_written_on_either_clock(read, stamps, late):
    rows = local_year("Europe/Paris", 15, "2024-10-26", "2024-10-28", late)
    assert read(rows, stamps=stamps).load_kw.tolist() == rows.load_kw.tolist()


@pytest.mark.parametrize("pad", [0, "", 7.5])
def test_the_skipped_hour_may_be_padded_but_holds_no_reading(file, pad):
    extra = site(pd.date_range("2024-03-31 02:00", periods=2, freq="30min"), load_kw=pad)
    rows = pd.concat([local_year("Europe/Vienna", 30, "2023-10-28", "2024-04-02"), extra])
    path = file(rows.sort_values("timestamp", kind="stable"))
    if pad == 7.5:
        assert following(la.read_profile, path, "start").index[0] == pd.Timestamp("2024-03-31 04:00")
        assert following(la.read_profile, path, "end").index[-1] < pd.Timestamp("2024-03-31 03:00")
    else:
        check_standard_time(la.read_profile(path))


def test_a_summer_time_of_half_an_hour(read):
    there = evenings("2024-10-01", "2024-10-10", "Australia/Lord_Howe")
    local = there.tz_localize(None).rename_axis("time").reset_index()
    for profile in (there, la.read_profile(there), read(local, zone="Australia/Lord_Howe")):
        assert metered(profile, la.Tariff({"18:00": 0.5, "19:00": 0.1}), 5).bill == pytest.approx(10)


def on_advice(message):
    return re.search('zone="([^"]*)"', message)[1]


@pytest.mark.parametrize(
    "number, first, mean", [("03b", "2024-04-06", 0.09707), ("03c", "2024-10-05", 0.10211)]
)
def test_prices_that_ignore_the_sites_clock_change_are_asked_about(number, first, mean):
    zone = on_advice(refusal(la.read_prices, quirk(number), **MARKET, zone="Australia/Sydney"))
    prices = la.read_prices(quirk(number), **MARKET, zone=zone)
    assert (len(prices), prices.index[0]) == (96, pd.Timestamp(f"{first} 00:00+10:00"))
    assert prices.mean() == pytest.approx(mean, abs=1e-5)


@pytest.mark.parametrize(
    "zone, day, standard",
    [("Australia/Adelaide", "2024-04-06", "UTC+09:30"), ("America/Toronto", "2024-03-09", "UTC-05:00")],
)
def test_so_is_a_meter(read, zone, day, standard):
    rows = site(pd.date_range(day, periods=192, freq="15min"))
    assert on_advice(refusal(read, rows, zone=zone)) == standard
    check(read(rows, zone=standard), start=day)


@pytest.mark.parametrize("read_in", [None, "Australia/Sydney"])
def test_a_sites_zone_is_no_evidence_of_the_prices(read_in):
    meter = la.read_profile(quirk("03a_meter"), zone=read_in)

    def bill(zone=None):
        prices = la.read_prices(quirk("03a_market"), **MARKET, zone=zone)
        return metered(meter, la.Tariff(prices, zone="Australia/Sydney")).bill

    with warnings.catch_warnings(action="error"):
        assert bill(on_advice(refusal(bill))) == pytest.approx(7.2)
    with pytest.warns(UserWarning, match="standard time"):
        assert bill("Australia/Sydney") == pytest.approx(0.8)


def test_prices_without_a_zone_beside_a_meter_with_one_get_a_warning():
    meter = evenings("2024-07-01", "2024-07-06", "America/Toronto")
    table = pd.DataFrame({"CAD/kWh": 0.1 + 0.4 * (meter.index.hour == 17)}, meter.index.tz_localize(None))
    with pytest.warns(UserWarning, match="standard time") as caught:
        metered(meter, la.Tariff(table))
    prices = la.read_prices(table, zone=on_advice(str(caught[0].message)))
    assert metered(meter, la.Tariff(prices)).bill == pytest.approx(4)


@pytest.mark.parametrize("stamps", ["start", "end"])
def test_prices_whose_step_changes_may_come_in_any_order(file, stamps):
    starts = pd.date_range("2024-01-01", periods=48, freq="h")
    starts = starts.append(pd.date_range("2024-01-03", periods=97, freq="15min"))
    times = starts[1:] if stamps == "end" else starts[:-1]
    rows = pd.DataFrame({"time": times, "EUR/kWh": starts[:-1].hour})
    prices = la.read_prices(file(pd.concat([rows[48:], rows[:24], rows[24:48]])), stamps=stamps)
    assert prices.tolist() == list(prices.index.hour) and len(prices) == 288


# Layouts and text


@pytest.mark.parametrize("first, order", [(0, 1), (1, 1), (0, -1)])
def test_hours_as_numbers(read, first, order):
    rows = pd.DataFrame({"Stunde": TIMES[::4].hour + first, "Tag": TIMES[::4].date, "load_kw": LOAD[:48]})
    check(read(rows[::order]), LOAD[:48].repeat(4), 0)


def test_hours_that_are_counted_through_a_short_day_are_not_guessed(read):
    days = [(day, hour) for day, hours in ((30, 24), (31, 23), (32, 24)) for hour in range(1, hours + 1)]
    rows = "".join(f"{pd.Timestamp(2024, 3, 1) + pd.Timedelta(days=day - 1):%F},{h},1.5\n" for day, h in days)
    assert "pandas" in refusal(read, "Fecha,Hora,load_kw\n" + rows)


@pytest.mark.parametrize("blank_first", [False, True])
def test_a_blank_block_under_metadata_of_its_own(read, blank_first):
    blocks = [
        f"Zähler;{n}\nAnlage;4711\n" + csv(site(load_kw=x), sep=";") for n, x in ((1, LOAD), (2, "n/a"))
    ]
    check(read("".join(blocks[::-1] if blank_first else blocks)), pv=0)


@pytest.mark.parametrize("encoding", ["utf-8", "utf-8-sig", "utf-16", "cp1252", "mac_roman"])
def test_hour_ranges_in_any_encoding(read, encoding):
    rows = (f"{t:%F;%H}\xa0-\xa0{t.hour + 1:02};{x}\n" for t, x in zip(TIMES[::4], LOAD, strict=False))
    check(read(("Día;Horas;load_kw\n" + "".join(rows)).encode(encoding)), LOAD[:48].repeat(4), 0)


@pytest.mark.parametrize("rows", [2, 3000])
@pytest.mark.parametrize("header, factor", [("Prix (€/MWh)", 1e-3), ("£/kWh", 1), ("Pris (øre/kWh)", 0.01)])
def test_one_sign_among_many_digits_is_decoded(tmp_path, rows, header, factor):
    text = csv(site(pd.date_range("2024-01-01", periods=rows, freq="h"), **{header: 8}))
    for encoding in ("utf-8", "cp1252", "utf-16-le"):
        (tmp_path / "prices.csv").write_bytes(text.encode(encoding))
        assert la.read_prices(tmp_path / "prices.csv").mean() == pytest.approx(8 * factor)


@pytest.mark.parametrize(
    "page, load, pv",
    [("cp1250", "Spotřeba", "Výroba"), ("cp932", "使用量", "発電量"), ("cp1253", "Φορτίο", "Ηλιακά")],
)
def test_names_in_other_code_pages_are_found(read, page, load, pv):
    check(read(csv(site(**{pv: PV, load: LOAD})).encode(page), load=load, pv=pv, unit="kW"))


@pytest.mark.parametrize("encoding", ["utf-16-le", "utf-16-be"])
def test_utf_16_without_a_mark_and_with_few_letters(read, encoding):
    text = "".join(f"{value}\r\n" for value in LOAD)
    check(read(text.encode(encoding), unit="kW", step_minutes=15), pv=0, start="2001-01-01")


def test_a_file_of_dates_and_hours_alone_is_refused(read):
    assert "load=" in refusal(read, pd.DataFrame({"Date": TIMES[::4].date, "Hour": TIMES[::4].hour}))


def test_the_energy_dashboard_of_home_assistant(read):
    def row(*words, kw):
        return ",".join([*words, *map(str, kw / 4)]) + "\n"

    text = "entity_id,type,unit," + ",".join(TIMES.strftime("%FT%X.000Z")) + "\n"
    text += row("sensor.mains", "grid_consumption", "kWh", kw=(LOAD - PV).clip(0))
    text += row("sensor.mains_cost", "grid_consumption_cost", "EUR", kw=LOAD / 3)
    text += row("sensor.dach", "solar_production", "kWh", kw=PV).replace(",0.0", ",", 9)
    text += row("sensor.therme", "gas_consumption", "kWh", kw=LOAD * 2)
    text += row("sensor.herd", "device_consumption", "kWh", kw=LOAD / 9)
    text += row("", "calculated_consumed_solar", "kWh", kw=np.minimum(LOAD, PV))
    check(read(text + row("", "calculated_total_consumption", "kWh", kw=LOAD)))
    assert "load=" in refusal(read, text)
    check(read(text, load="sensor.mains", pv="solar_production"), (LOAD - PV).clip(0))


def history(**sensors):
    """Each sensor's states by the seconds from midnight, as Home Assistant lists them."""
    rows = (
        f"sensor.{name},{state},{TIMES[0] + pd.Timedelta(seconds=int(second)):%FT%X}.{second % 997:03}Z\n"
        for name, states in sensors.items()
        for second, state in states.items()
    )
    return "entity_id,state,last_changed\n" + "".join(rows)


def test_the_history_of_home_assistant_holds_each_state(read):
    rng = np.random.default_rng(0)
    house = {second: rng.integers(100, 4000) for second in [0, *np.sort(rng.choice(86_000, 900)), 86_399]}
    roof = {0: 0, 30_000: 1500, 40_000: "unavailable", 40_020: 1500, 61_234: 0}
    text = history(haus=house, haus_l1={0: 5, 77: 6}, pv_leistung=roof, tuer={5: "on", 99: "off"})
    by_second = pd.DataFrame({"load": house, "pv": roof}).replace("unavailable", 1500).astype(float)
    load, pv = by_second.reindex(range(86_400)).ffill().to_numpy().reshape(96, 900, 2).mean(axis=1).T / 1000
    check(read(text, load="sensor.haus", unit="W"), load, pv)
    check(
        read(text, load="sensor.haus", unit="W", start="2024-05-12 12:00"),
        load[48:],
        pv[48:],
        "2024-05-12 12:00",
    )
    assert "gap of" in refusal(read, history(haus={0: 5, 61: "unknown", 20_000: 7}), load="state", unit="W")


def test_the_history_of_a_running_total_and_of_a_price(read, file):
    seconds = [0, 700, 3584, 7264, 7300, 10_800]
    total = {second: 5051 + 2 * second / 3600 for second in seconds}
    check(read(history(meter=total), load="sensor.meter", unit="kWh"), np.full(12, 2), 0)
    daily = {s: s % 86_400 / 1800 for s in [*range(0, 172_800, 600), 86_399, 172_799]}
    load = read(history(today=dict(sorted(daily.items()))), load="state", unit="kWh").load_kw
    np.testing.assert_allclose(load, np.full(191, 2), atol=0.01)
    assert "falls" in refusal(read, history(meter=total | {3584: 0}), load="state", unit="kWh")
    prices = la.read_prices(file(history(spot_kwh={0: 0.1, 3600: 0.3, 10_800: 0.2})), unit="per kWh")
    assert prices.tolist() == pytest.approx([0.1] * 4 + [0.3] * 8 + [0.2])


def test_blanks_may_mean_zero(read):
    for where in (slice(0, 30), np.arange(192) % 2 > 0):
        rows = site(load_kw=changed(LOAD, where, ""), pv_kw=PV)
        assert "blank=0" in refusal(read, rows)
        check(read(rows, blank=0), changed(LOAD, where, 0).astype(float))


# Advice


@pytest.mark.parametrize("side, steps", [("start", 41), ("end", 19)])
@pytest.mark.parametrize("fault", ["gaps", "repeats"])
def test_one_cut_leaves_out_every_fault(file, fault, side, steps):
    if fault == "gaps":
        rows = site(load_kw=changed(LOAD, np.r_[19:30, 70:90, 140:151], ""))
    else:
        rows = pd.concat([site(load_kw=LOAD), site(TIMES[[20, 80, 150]], load_kw=1)])
    assert len(following(la.read_profile, file(rows), side)) == steps


def test_a_layout_that_is_not_read_can_be_shaped_in_pandas(file):
    path = file(pd.DataFrame({"d": TIMES.day, "q": np.arange(192) % 96, "a": LOAD, "b": PV}))
    assert refusal(la.read_prices, path).endswith("price_eur_per_kwh, and pass the DataFrame")
    assert refusal(la.read_profile, file("<?xml ?>")).endswith("load_kw and pv_kw, and pass the DataFrame")
    shaped = pd.DataFrame({"load_kw": LOAD, "pv_kw": PV}, TIMES)
    for frame in (shaped, site(), site().sample(frac=1, random_state=0), shaped.tz_localize("Asia/Kolkata")):
        check(la.read_profile(frame))
    check(load_profile(shaped))
    check(load_pair(shaped.load_kw, shaped.pv_kw))
    check(la.read_profile(pd.Series(LOAD, TIMES), unit="kW"), pv=0)
    check(la.read_profile(shaped[::4]), LOAD[::4].repeat(4), PV[::4].repeat(4))
    prices = pd.DataFrame({"price_eur_per_kwh": LOAD / 1000 - 0.03}, TIMES)
    np.testing.assert_array_equal(la.Tariff(prices).prices(shaped)[0].round(9), (LOAD / 1000 - 0.03).round(9))


# Bills


def test_no_planner_cycles_on_a_spread_below_the_losses():
    table = la.compare_bills(
        la.read_profile(quirk("15_meter")), la.Tariff(quirk("15_prices"), 0.07), la.Battery(20, 5, 0.8), 3, 2
    ).drop("self-consumption")
    assert table.saving.abs().max() < 1e-6 and table.peak_kw.max() == pytest.approx(1.3)


def test_a_large_battery_is_not_spent_on_hours_that_do_not_pay():
    steady = evenings("2024-01-01", "2024-01-06", None).assign(load_kw=40.0)
    tariff = la.Tariff({"00:00": 30, "06:00": 32, "18:00": 45, "19:00": 32})
    saving = la.compare_bills(steady, tariff, la.Battery(900, 200, 0.85)).saving
    assert saving["foresight"] == pytest.approx(2 * 40 * (45 - 30 / 0.85))
    assert saving[["mean forecast", "scenario MPC"]].min() > 0.7 * saving["foresight"]


@pytest.mark.parametrize("spike", [None, "2024-02-16 23:00"])
def test_one_spike_does_not_set_the_price_of_the_refill(spike):
    prices = la.read_prices(quirk("16_prices"))
    if spike:
        prices = prices.clip(upper=0.28).mask(prices.index == spike, 99)
    case = bills.case_of(la.read_profile(quirk("16_meter")), la.Tariff(prices, 0.05), la.Battery(10, 5), 3, 2)
    row = bills.tabulate(case, {"run": bills.operate(bills.Run(case, "self-consumption"))}).iloc[0]
    assert row.refill == pytest.approx(4 * 0.28 / 0.9**0.5)
    assert spike or row.saving == pytest.approx(7.25, abs=0.01)
