"""Dates as days since an origin."""

from datetime import date

import numpy as np
import pytest

import icejax as ice

ORIGIN, LEFT, RIGHT = date(2021, 1, 4), date(2021, 2, 3), date(2021, 3, 25)


def days(left, right, origin, **keywords):
    frame = {"left": [left], "right": [right], "day0": [origin]}
    data = ice.Intervals.from_frame(frame, origin="day0", **keywords)
    return data.left[0], data.right[0]


@pytest.mark.parametrize(
    "form",
    [
        "%Y-%m-%d",
        "%Y/%m/%d",
        "%Y%m%d",
        "%d.%m.%Y",
        "%d/%m/%Y",
        "%m/%d/%Y",
        "%d-%m-%Y",
        "%d %b %Y",
        "%d%b%Y",
        "%B %d, %Y",
        "%a, %d %B %Y",
        "%Y-%m-%dT00:00:00Z",
        "%m/%d/%Y 12:00 AM",
        "%Y-%m-%d 08:30:00.5",
    ],
)
def test_forms(form):
    assert days(*(day.strftime(form) for day in (LEFT, RIGHT, ORIGIN))) == (30, 80)


@pytest.mark.parametrize("origin", ["2021-01-04", ORIGIN, np.datetime64(ORIGIN)])
def test_one_origin_for_all_rows(tmp_path, origin):
    path = tmp_path / "visits.csv"
    path.write_text("entry,start,end\n2021-01-05,2021-02-03,NA\n2021-01-06,,2021-03-25\n")
    data = ice.read(path, origin=origin, truncation=("entry", None))
    np.testing.assert_array_equal(
        [data.left, data.right, data.truncation[0]], [[30, np.nan], [np.inf, 80], [1, 2]]
    )


@pytest.mark.parametrize("end", ["", "NaT", "Inf", "9999-12-31", None, np.nan])
def test_open_end(end):
    assert days(LEFT, end, ORIGIN) == (30, np.inf)


def test_times_and_zones():
    assert days("2021-01-01 6:00 pm", "2021-01-02 12:00", "2021-01-01") == (0.75, 1.5)
    assert days("2021-01-01T18:00+06:00", "2021-01-01T18:00-0600", "2021-01-01T00:00Z") == (0.5, 1)


def test_numbers_with_an_origin():
    assert days(44230, 44280, 44200) == (30, 80)
    assert days(20210203, 20210325, 20210104) == (30, 80)


def test_day_and_month_order():
    dates = "01/02/2021", "01/03/2021", "01/01/2021"
    with pytest.raises(ice.DataError, match=r"row 0 .*'01/02/2021'.*dayfirst="):
        days(*dates)
    assert days(*dates, dayfirst=True) == (31, 59)
    assert days(*dates, dayfirst=False) == (1, 2)


def test_two_digit_years_get_a_warning():
    with pytest.warns(UserWarning, match="two-digit years"):
        assert days("31-Dec-99", "02-Jan-00", "30-Dec-99") == (1, 3)


@pytest.mark.parametrize(
    ("dates", "message"),
    [
        (("13/01/2021", "01/14/2021", ORIGIN), "not a date with the day first"),
        (("2021-02-30", RIGHT, ORIGIN), "'2021-02-30'.*not a date"),
        ((LEFT, "soon", ORIGIN), "'soon'.*not a date"),
        ((30, 80, ORIGIN), "'30'.*not a date"),
        ((LEFT, RIGHT, None), "no date in 'day0'"),
        ((1, 2, None), "no origin"),
        (("2021-02-03T00:00+02:00", RIGHT, ORIGIN), "time zone"),
    ],
)
def test_refusals(dates, message):
    with pytest.raises(ice.DataError, match=f"row 0 .*{message}"):
        days(*dates)


def test_dates_need_an_origin():
    with pytest.raises(ice.DataError, match="pass origin="):
        ice.Intervals.from_frame({"left": [LEFT], "right": [RIGHT]})


def test_many_different_times():
    times = [str(np.datetime64("2021-01-01") + np.timedelta64(90 * k, "m")) for k in range(1000)]
    frame = {"left": times, "right": [*times[1:], "NA"]}
    data = ice.Intervals.from_frame(frame, origin="2021-01-01")
    np.testing.assert_array_equal(data.right, [*np.arange(1, 1000) / 16, np.inf])
    frame["right"][-1] = "2021-02-30 00:00"
    with pytest.raises(ice.DataError, match=r"row 999 .*not a date"):
        ice.Intervals.from_frame(frame, origin="2021-01-01")
