"""A cell gives its time only if all of it is understood."""

import datetime as dt

import numpy as np
import pytest

import type_mating as tm
from type_mating.plant import LogFormat, fit
from type_mating.plant.reading.intake import read_log

from kept import VALUES, write

# Uneven steps, over a noon, a midnight, a weekend and the end of a month.
HOURS = [0, 1, 7, 18, 75, 76, 400, 402]
MOMENTS = [dt.datetime(2025, 3, 14, 6) + dt.timedelta(hours=hours) for hours in HOURS]


def log_of(times, name="time"):
    rows = "".join(f"{'LR'[k % 2]};small;{time}\n" for k, time in enumerate(times))
    return write("log.csv", f"side;type;{name}\n{rows}")


def read(times, name="time", **layout):
    return read_log(log_of(times, name), LogFormat(**layout), ["small"])


def hours_of(log):
    assert log.rows.tolist() == list(range(2, len(log) + 2))
    return pytest.approx(((log.days - log.days[0]) * 24).tolist(), abs=1e-6)


@pytest.mark.parametrize(
    "spelling",
    [
        "%Y-%m-%dT%H:%M:%S.%fZ",
        "%Y-%m-%d %H:%M:%S,000 +0100",
        "%Y-%m-%d %H:%M:%S +0100 CET",
        "%Y-%m-%d %H:0:0:000",
        "%Y-%m-%d_%H-%M-%S",
        "%Y-%m-%d %Hh%M",
        "%Y-%m-%d %H%M",
        "%Y-%m-%d %I %p",
        "[%Y/%m/%d - %H:%M]",
        "%Y年%m月%d日 %H:%M",
        "%Y%m%dT%H%M%S",
        "%d.%m.%Y %H.%M.%S",
        "%d.%m.%y %H.%M",
        "%d. %m. %Y %H:%M Uhr",
        "%d.%m.%Y klo %H.%M",
        "%H:%M %d/%m/%Y",
        "%H:%M - %d/%m/%Y",
        "%I:%M %p, %m/%d/%Y",
        "%m/%d/%y\u202f%I:%M:%S%p",
        "%H:%M %b %d %Y",
        "%a %b %d %H:%M:%S %Y",
        "%a %b %d %H:%M:%S IST %Y",
        "%a, %d %b %Y %H:%M:%S GMT",
        "%A, %B %dth, %Y at %I:%M %p",
        "%d%b%Y %H:%M",
        "%d-%b-%y %H:%M",
    ],
)
def test_spellings_of_a_time(spelling):
    assert hours_of(read([moment.strftime(spelling) for moment in MOMENTS])) == HOURS


def test_dotted_clocks_in_a_column_of_their_own():
    stamps = [moment.strftime("%d.%m.%y;%H.%M.%S") for moment in MOMENTS]
    assert hours_of(read(stamps, "date;time")) == HOURS
    short = [stamp[:-3] for stamp in stamps]
    assert hours_of(read(short, "date;time", time_column="date,time")) == HOURS
    assert hours_of(read(["22.30.00", "23.00.00", "23.45.00", "00.30.00"])) == [0, 0.5, 1.25, 2]


@pytest.mark.parametrize(
    ("summer", "winter"),
    [("UTC+02:00", "UTC+01:00"), ("GMT-4", "GMT-5"), ("+0630", "+0530"), ("CEST", "(CET)")],
)
def test_rows_keep_their_order_when_the_clocks_go_back(summer, winter):
    clocks = [f"02:15 {summer}", f"02:45 {summer}", f"02:00 {winter}", f"02:30 {winter}"]
    assert hours_of(read([f"2025-10-26 {clock}" for clock in clocks])) == [0, 0.5, 0.75, 1.25]


def test_elapsed_times_pass_a_day():
    assert hours_of(read(["1:00:00", "20:00:00", "25:30:00", "101:00:00"])) == [0, 19, 24.5, 100]
    assert hours_of(read(["23:30", "24:00", "0:30", "1:00"])) == [0, 0.5, 1, 1.5]


@pytest.mark.parametrize(
    ("last", "message"),
    [
        ("2025-03-20 08:00 or later", "row 5, 'time' holds"),
        ("2025-03-20 08:00 08:30", "row 5, 'time' holds"),
        ("2025-03-20 8", "row 5, 'time' holds '2025-03-20 8'"),
        ("2025-03-20 08:61", "holds '2025-03-20 08:61'"),
        ("2025-03-20 25:00:00", "holds '2025-03-20 25:00:00'"),
        ("2025-03-20 13:00 AM", "holds '2025-03-20 13:00 AM'"),
        ("2025-03 08:00", "row 5, 'time' holds"),
        ("08:00", "row 5, 'time' holds '08:00'"),
        ("2025-03-20 08:00 XYZ", "the time zones '' and 'XYZ'"),
    ],
)
def test_a_cell_that_is_only_partly_understood_is_named(last, message):
    times = [f"2025-03-1{day} 08:00" for day in range(3)] + [last] * 2
    with pytest.raises(tm.InputError, match=message):
        read(times)


def test_a_lots_number_is_no_time():
    log = read(["20250317-0012", "20250316-0075"], "lot")
    assert log.days is None
    assert hours_of(read(["17.03.2025 06.10", "17.03.2025 07.10"], "aika")) == [0, 1]


def test_a_line_that_stops_at_night_has_its_daily_output():
    start = dt.datetime(2026, 3, 2, 6)
    times = [start + dt.timedelta(day, 360 * k) for day in range(5) for k in range(80)]
    assert fit(log_of(times), 1, values=write("values.csv", VALUES)).periods_per_day == 40


@pytest.mark.parametrize("name", ["date", "gauged at"])
def test_a_cost_by_the_day_names_a_column_of_date_serials(name):
    log, values = log_of([45_730 + k / 4 for k in range(8)], name), write("values.csv", VALUES)
    with pytest.raises(tm.InputError, match=f"{name!r}.*--time-format days"):
        fit(log, cost_per_day=1, values=values)
    layout = LogFormat(time_column=name, time_format="days")
    found = fit(log, cost_per_day=1, values=values, layout=layout)
    assert np.isclose(found.periods_per_day, 2)
