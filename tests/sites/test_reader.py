"""The same readings, however they were saved, give the same profile; what is unclear is refused."""

import json

import numpy as np
import openpyxl
import pandas as pd
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

from lasbmpc_lite.sites.reader import cells, read_profile

TIMES = pd.date_range("2024-05-12", periods=192, freq="15min")
LOAD = np.random.default_rng(0).uniform(20, 50, 192).round(2)
PV = (40 * np.sin((np.arange(192) % 96 - 24) * np.pi / 48)).clip(0).round(2)


@pytest.fixture
def read(tmp_path):
    def read(content, **hints):
        content = content.to_csv(index=False) if isinstance(content, pd.DataFrame) else content
        path = tmp_path / "site.csv"
        path.write_bytes(content.encode() if isinstance(content, str) else content)
        return read_profile(path, **hints)

    return read


def site(time=TIMES, **columns):
    return pd.DataFrame({"timestamp": time, **(columns or {"load_kw": LOAD, "pv_kw": PV})})


def csv(frame=None, **options):
    return (site() if frame is None else frame).to_csv(index=False, lineterminator="\n", **options)


def column(values):
    return "".join(f"{value}\n" for value in values)


def changed(values, where, new):
    values = values.astype(object)
    values[where] = new
    return values


def check(profile, load=LOAD, pv=PV, start=TIMES[0]):
    assert list(profile.index) == list(pd.date_range(start, periods=len(load), freq="15min"))
    assert list(profile) == ["load_kw", "pv_kw"]
    np.testing.assert_allclose(profile.load_kw, load, atol=1e-7)
    np.testing.assert_allclose(profile.pv_kw, pv, atol=1e-7)


def repairs(profile):
    return " ".join(profile.attrs["source"]["repairs"])


HEADER, BODY = csv().split("\n", 1)
ENDS = TIMES + pd.Timedelta("15min")
SAME = {
    "byte-order mark": csv().encode("utf-8-sig"),
    "UTF-16 with tabs": csv(sep="\t").encode("utf-16"),
    "UTF-16 without a mark": csv().encode("utf-16-be"),
    "code page": csv().replace("load_kw", "Verbrauch Küche [kW]").encode("cp1252"),
    "old Mac line ends": csv().replace("\n", "\r"),
    "semicolons and decimal commas": csv(sep=";", decimal=","),
    "quoted decimal commas": csv(decimal=","),
    "capitals": csv().upper(),
    "title": "sep=,\nSolar farm\nFrom,2024-05-12\n2024-06-01 10:00\n\n" + csv(),
    "unit row": "Site,Solar farm\nTime,Load,PV\n,[kW],kW\n" + BODY,
    "blank and total rows": csv().replace("\n2024-05-13 00:00", "\n,,\n\n2024-05-13 00:00") + "Total,9,9\n",
    "newest first": csv(site()[::-1]),
    "shuffled": csv(site().sample(frac=1, random_state=0)),
    "two overlapping exports": csv(site()[:100]) + csv(site()[90:]),
    "12-hour clock": csv(date_format="%m/%d/%Y %I:%M %p"),
    "day first": csv(date_format="%d.%m.%y %H:%M"),
    "month names": csv(date_format="%d %b %Y %H:%M"),
    "offset": csv(date_format="%Y-%m-%dT%H:%M:%S.000-07:00"),
    "serial dates": csv(site(45424 + np.arange(192) / 96)),
    "Unix times": csv(site(1715472000 + 900 * np.arange(192))),
    "jitter": csv(site(TIMES + pd.to_timedelta(np.arange(192) % 3 - 1, "s"))),
    "two columns": csv(site(TIMES.date).assign(time=TIMES.strftime("%I:%M %p"))),
    "start and end": csv(site().assign(end_time=ENDS.time).iloc[:, ::-1]),
    "ends": csv(site(ENDS)).replace("timestamp", "Interval end"),
    "24:00": csv(site(TIMES.strftime("%F ") + ENDS.strftime("%R"))).replace(" 00:00", " 24:00"),
    "00:00 for 24:00": csv(site(TIMES.strftime("%F ") + ENDS.strftime("%R"))),
    "W and kWh": csv(site(load_w=LOAD * 1000, pv_kwh=PV / 4)),
    "units in words": csv(site(**{"Load (K Wh)": LOAD / 4, "PV, kilowatt-hours": PV / 4})),
    "unit column": csv(site(Unit="kWh", load=LOAD / 4, pv=PV / 4)),
    "thousands": csv(site(load_w=LOAD * 1000, pv_kw=PV), float_format="{:,.2f}".format),
    "exponents": csv(float_format="%.3E"),
    "PV blank at night": csv(site(load_kw=LOAD, pv_kw=changed(PV, PV == 0, ""))),
    "PV negative at night": csv(site(load_kw=LOAD, pv_kw=changed(PV, PV == 0, -0.02))),
    "other columns": csv(site().assign(note="ok", grid_kw=1.5, pv_forecast_kw=2.5)),
}


@pytest.mark.parametrize("name", SAME)
def test_the_same_data_gives_the_same_profile(read, name):
    check(read(SAME[name]))


def test_the_source_is_plain_data(read):
    assert json.loads(json.dumps(read(site()).attrs["source"])) == {
        "columns": {"load": "load_kw", "pv": "pv_kw"},
        "units": {"load": "kW", "pv": "kW"},
        "step_minutes": 15,
        "repairs": [],
    }


def test_workbooks(tmp_path):
    path = tmp_path / "site.xlsx"
    with pd.ExcelWriter(path) as book:
        pd.DataFrame({"about": ["Meter export"]}).to_excel(book, sheet_name="notes")
        site(TIMES.normalize()).assign(time=TIMES.time).to_excel(book, index=False, startrow=2, startcol=1)
    check(read_profile(path))
    with pd.ExcelWriter(path, mode="a") as book:
        site().to_excel(book, sheet_name="June")
    with pytest.raises(ValueError, match="several sheets.*June"):
        read_profile(path)


def test_a_name_finds_its_code_page(read):
    content = csv().replace("load_kw", "Нагрузка").encode("cp1251")
    check(read(content, load="нагрузка", unit="kW"))


def test_columns_by_name_number_and_list(read):
    text = csv(site(a=LOAD / 4, b=LOAD * 3 / 4, c=PV), header=["t", "Usage kW", "Usage kW", "Roof kW"])
    check(read(text, load=[2, 3], pv="roof kw"))
    check(read(text, load=3), load=LOAD * 3 / 4, pv=0)
    with pytest.raises(ValueError, match=r"fits columns 2 .*, 3 .*load="):
        read(text, load="Usage kW")


def test_registers_that_take_turns_add_up(read):
    day = (TIMES.hour >= 7) & (TIMES.hour < 21)
    frame = site(high=changed(LOAD, ~day, ""), low=changed(LOAD, day, ""))
    check(read(frame, load=["high", "low"], unit="kW"), pv=0)


def test_one_signal_is_load_or_pv(read):
    check(read(site(kW=LOAD)), pv=0)
    check(read(site(kW=PV), load=[]), load=0 * LOAD)
    check(read(site(pv_kw=PV)), load=0 * LOAD)
    check(read(site(), pv=[]), pv=0)


@pytest.mark.parametrize(
    "text",
    [
        column(LOAD),
        column(LOAD).replace(".", ","),
        "# Exported 2024-06-01\nLoad\n" + column(LOAD).replace(".", ","),
        column(LOAD[:9]) + "\n" + column(LOAD[9:]),
        column([*LOAD, LOAD.sum().round(2)]),
    ],
    ids=["plain", "decimal commas", "header", "blank line", "total"],
)
def test_a_bare_column(read, text):
    check(read(text, unit="kW", step_minutes=30), load=LOAD.repeat(2), pv=0, start="2001-01-01")


def test_a_bare_pv_column_keeps_its_blank_nights(read):
    profile = read(pd.DataFrame({"pv_kw": changed(PV, PV == 0, None)}), step_minutes=15)
    check(profile, load=0 * LOAD, start="2001-01-01")


def test_hints_settle_what_is_unclear(read):
    for dayfirst, start in ((True, "2024-12-05"), (False, "2024-05-12")):
        text = csv(site()[:96], date_format="%m/%d/%Y %H:%M")
        check(read(text, dayfirst=dayfirst), LOAD[:96], PV[:96], start)
    text = "load_w\n950\n1.250\n"
    assert list(read(text, step_minutes=15, decimal=",").load_kw) == pytest.approx([0.95, 1.25])
    assert list(read(text, step_minutes=15, decimal=".").load_kw) == pytest.approx([0.95, 0.00125])
    overruled = read(site(), unit="kWh")
    check(overruled, 4 * LOAD, 4 * PV)
    assert "although the file says kW" in repairs(overruled)


@pytest.mark.parametrize("unit", [None, "kWh", "cumulative kWh"])
def test_running_totals(read, unit):
    frame = site(load_kwh=900 + LOAD.cumsum() / 4, idle_kwh=70, pv_kwh=PV.cumsum() / 4)
    profile = read(frame, load=[2, 3], unit=unit)
    check(profile, LOAD[1:], PV[1:])
    assert profile.attrs["source"]["units"] == {"load": "cumulative kWh", "pv": "cumulative kWh"}


def test_a_gap_in_a_running_total_loses_no_energy(read):
    profile = read(site(load_kwh=LOAD.cumsum() / 4).drop([50, 51]))
    check(profile, changed(LOAD, slice(50, 53), LOAD[50:53].mean())[1:].astype(float), 0)


def test_a_rising_morning_is_no_running_total(read):
    check(read(site(pv_kwh=PV / 4)[:48], unit="kWh"), 0 * LOAD[:48], PV[:48])


def test_short_gaps_are_filled_and_reported(read):
    profile = read(site(load_kw=changed(LOAD, 10, "n/a"), pv_kw=PV).drop(48))
    load, pv = LOAD.copy(), PV.copy()
    for values, k in ((load, 10), (load, 48), (pv, 48)):
        values[k] = (values[k - 1] + values[k + 1]) / 2
    check(profile, load, pv)
    assert "Filled 2 missing value(s) of column 2 ('load_kw'), the first at line 12" in repairs(profile)


@pytest.mark.parametrize("form", ["%F %R", "%F %R%z"])
@pytest.mark.parametrize("order", [1, -1])
@pytest.mark.parametrize(
    "zone, start",
    [
        ("Etc/GMT-1:Europe/Berlin", "2024-03-30"),
        ("Etc/GMT-1:Europe/Berlin", "2024-10-26"),
        ("Etc/GMT+8:America/Los_Angeles", "2024-11-02"),
        ("Etc/GMT-10:Australia/Sydney", "2024-10-05"),
    ],
)
def test_clock_changes_give_standard_time(read, zone, start, order, form):
    standard, local = (f"dateutil/{name}" for name in zone.split(":"))
    times = pd.date_range(start, periods=192, freq="15min", tz=standard).tz_convert(local)
    profile = read(site(times.strftime(form))[::order])
    check(profile, start=start)
    assert "clock changes" in repairs(profile)


def test_an_hourly_year_whose_repeated_hour_is_missing_stays_aligned(read):
    standard = pd.date_range("2023-01-01", periods=8760, freq="h", tz="dateutil/Etc/GMT+5")
    local = standard.tz_convert("dateutil/America/New_York").tz_localize(None)
    profile = read(site(local, load_kw=standard.hour).drop_duplicates("timestamp"))
    assert list(profile.load_kw) == list(standard.hour.repeat(4))


def test_a_missing_hour_on_another_night_is_a_gap(read):
    profile = read(site().drop(range(8, 12)))
    assert list(profile.load_kw[12:]) == list(LOAD[12:])
    assert "Filled 4" in repairs(profile)


@settings(derandomize=True, deadline=None, max_examples=25)
@given(step=st.integers(1, 60))
def test_resampling_conserves_energy(tmp_path_factory, step):
    path = tmp_path_factory.mktemp("step") / "site.csv"
    site(pd.date_range(TIMES[0], periods=60, freq=f"{step}min"), load_kwh=LOAD[:60]).to_csv(path, index=False)
    energy = np.interp(15 * np.arange(4 * step + 1), step * np.arange(61), np.r_[0, LOAD[:60].cumsum()])
    check(read_profile(path), 4 * np.diff(energy), 0)


def with_load(where, new):
    return site(load_kw=changed(LOAD, where, new))


REFUSED = [
    ("", {}, "empty"),
    (HEADER, {}, "no rows"),
    (b"PK\x03\x04 cut short", {}, "zip archive"),
    (csv().replace("\n2024-05-13 00:00", '\n"2024-05-13 00:00'), {}, "stray quote"),
    (HEADER + "\n" + BODY.replace(".", ","), {}, "line 2 has more numbers"),
    (site(a_kw=LOAD, b_kw=PV), {}, r"load= or pv=.*2 \('a_kw'\), 3 \('b_kw'\)"),
    (site(load_kw=LOAD, roof_kw=PV), {}, "roof_kw.*pv="),
    (site(export_kw=LOAD), {}, "load= or pv="),
    (site(), {"load": "lod"}, "load='lod' is not a column.*load_kw"),
    (site(), {"load": 2, "pv": 2}, "different columns"),
    (site(load=LOAD), {}, "unit="),
    (site(load_kva=LOAD), {"load": 2}, "unit="),
    (site(load=LOAD, unit=["kW", "W"] * 96), {"unit": "kW"}, "mixes units"),
    (site(load_kw=LOAD, pv_w=PV), {"unit": "W"}, "contradicts"),
    (site(load_kw=LOAD, pv_kw=""), {}, r"no numbers.*pv=\[\]"),
    (csv(site()[:96], date_format="%d/%m/%Y %R"), {}, "line 2.*dayfirst=True or dayfirst=False"),
    (csv(date_format="%d/%m/%Y %R"), {"dayfirst": False}, "line 98.*dayfirst=False"),
    (csv().replace("2024-05-12 00:00:00", "oops"), {}, "line 2 is neither"),
    (csv().replace("2024-05-12 01:00:00", "oops"), {}, "line 6: 'oops' is not a date"),
    (csv().replace("12 01:00:00", "12 25:00:00"), {}, "line 6.*time of day"),
    (csv().replace("12 01:00:00", "12 01:07:00"), {}, "line 6 is off the 15-minute step"),
    (csv().replace("12 01:00:00", "12 00:45:00"), {}, "line 6 repeats"),
    (with_load(4, "inf"), {}, "line 6.*'inf' is not a number"),
    (with_load(4, -9999), {}, "line 6.*negative"),
    (with_load(slice(4, 13), ""), {}, "line 6.*gap of 2.25 hours"),
    (with_load(np.arange(192) % 4 > 0, "-"), {}, "75% gaps"),
    (site(pv_kw=changed(PV, slice(120, 170), "")), {}, "line 1\\d\\d.*gap of"),
    (site(pv_kw=changed(PV, slice(36, 60), ""))[:96], {}, "line 38.*gap of 6 hours"),
    (site().drop(range(20, 130)), {}, "line 22.*more than a day"),
    (pd.concat([site()[:96], site()[96::4]]), {}, "line 98 changes the step"),
    (site()[::8], {}, "120 minutes apart"),
    (site(), {"step_minutes": 30}, "step_minutes=30.*15 minutes"),
    (site(load_kwh=np.r_[LOAD[:99].cumsum(), LOAD[99:].cumsum()]), {}, "line 101.*falls"),
    (site(load_kwh=LOAD.cumsum())[:4], {}, "cumulative kWh"),
    (
        pd.concat([site(), site(load_kw=LOAD + 1)]).sort_values("timestamp"),
        {},
        "line 3 repeats a time.*in pandas",
    ),
    ("day," + ",".join(TIMES[:96].strftime("%R")) + "\nMonday" + ",1" * 96, {}, "no column holds dates"),
    (site(), {"stamps": "middle"}, "stamps must be"),
    (site(), {"start": "12/05/2024"}, "start must be written"),
    (column(LOAD), {"unit": "kW"}, "step_minutes="),
    ("about 3.5\n" + column(LOAD), {"step_minutes": 15}, "line 1.*not a number"),
    ("load_kw\n-\n" + column(LOAD), {"step_minutes": 15}, "line 2 a reading"),
    ("load_kw\n1\n2\n\n\n3\n", {"step_minutes": 15}, "empty lines after line 3"),
    ("load_w\n950\n1.250\n", {"step_minutes": 15}, "line 3.*decimal="),
    (site(), {"unit": "kVA"}, "unit must be"),
    (site(), {"dayfirst": "no"}, "dayfirst must be"),
    (site(), {"step_minutes": 0}, "step_minutes must be"),
    (site(), {"load": 1.5}, "load= takes"),
]


@pytest.mark.parametrize("content, hints, message", REFUSED, ids=[case[2] for case in REFUSED])
def test_refusals_name_the_cause(read, content, hints, message):
    with pytest.raises(ValueError, match=message):
        read(content, **hints)


def test_a_missing_or_oversized_file_is_refused(read, monkeypatch, tmp_path):
    with pytest.raises(ValueError, match="is not a file"):
        read_profile(tmp_path / "absent.csv")
    monkeypatch.setattr(cells, "MAX_BYTES", 1000)
    with pytest.raises(ValueError, match="size limit of 1,000"):
        read(site())


def test_a_stray_cell_far_out_in_a_sheet_is_refused(tmp_path):
    book = openpyxl.Workbook()
    book.active["A1"], book.active["XFD20000"] = "load_kw", 1
    book.save(tmp_path / "site.xlsx")
    with pytest.raises(ValueError, match="cells are past the size limit"):
        read_profile(tmp_path / "site.xlsx")


def test_the_offset_of_the_index_is_reported(read):
    assert "UTC-07:00" in repairs(read(SAME["offset"]))
