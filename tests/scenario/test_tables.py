import numpy as np
import pytest

from fem_ecology.errors import InputError
from fem_ecology.scenario.tables import read_table


@pytest.fixture
def table(tmp_path):
    def read(text, expected=("day", "temp")):
        (tmp_path / "série 1.csv").write_text(text, encoding="utf-8")
        return read_table(tmp_path / "série 1.csv", expected)

    return read


@pytest.mark.parametrize(
    "text",
    [
        "day,temp\n0,-1.5\n10,1234.25\n",
        " DAY , Temp ,\n\n0, −1.5,\n,,\n10, 1.23425E+03,\n\n",
        "sep=;\nday;temp\n0;-1,5\n10;1.234,25\n",
        "day;temp\n0;-1,5\n10;1\u00a0234,25\n",
        'day,temp\n0,"-1.5"\n10,"1,234.25"\n',
        'day,temp\n0,"-1,5"\n10,"1234,25"\n',
        "temp\tday\n-1,5\t0\n1234,25\t10",
        "  day   temp\n    0   -1.5\n   10 1234.25\n",
        "The day and temp, as logged in 2024\nSite,North\nDepth,3\n\nday,temp\n0,-1.5\n10,1234.25\n",
        "# day,temp\n0,-1.5\n# moved the logger\n10,1234.25\n",
        "day,temp\n0,-1.5\nday,temp\n10,1234.25\n",
        ',day,temp,note\n0,0,-1.5,"two\nlines"\n1,10,1234.25\n',
        "Survey,by us,\nday,temp,2024\n0,-1.5,1\n10,1234.25,2\n",
    ],
)
def test_every_spelling_of_a_table_gives_the_same_numbers(table, text):
    read = table(text)
    assert read.numbers("day").tolist() == [0, 10]
    assert read.numbers("temp").tolist() == [-1.5, 1234.25]


def test_the_header_is_found_without_expected_names(table):
    assert table("Site,North\nday,temp\n0,1\n1,2\n", expected=()).columns == ["day", "temp"]


@pytest.mark.parametrize(
    ("text", "expected"),
    [
        ("day,temp\n0,1.234\n", [1.234]),
        ("day;temp\n0;1,234\n", [1.234]),
        ("day;temp\n0;1.234\n1;2,5\n", [1234, 2.5]),
        ("day;temp\n0;1.234\n1;2.5\n", [1.234, 2.5]),
        ("day;temp\n0,5;1.234\n", [1234]),
        ('day,temp\n0,"1,234"\n1,2.5\n', [1234, 2.5]),
    ],
)
def test_neighbours_settle_a_mark_before_three_digits(table, text, expected):
    assert table(text).numbers("temp").tolist() == expected


@pytest.mark.parametrize(
    ("text", "message"),
    [
        ("day;temp\n0;5\n1;1.234\n", r"line 3, column 'temp': '1.234' could be 1.234 or 1234"),
        ('day,temp\n0,"1,234"\n', "line 2.*could be"),
        ("day\ttemp\n0\t1,234\n", "line 2.*could be"),
        ("day,temp\n0,1\n1,2,5\n", "line 3 has 3 values"),
        ("day,temp\n0,1\n\n1,NA\n", "line 4.*missing"),
        ("day,temp\n0,1\n1,inf\n", "'inf' is not a number"),
        ("day,temp\n0,1e999\n", "too large"),
        ("day,temp\n0,10²\n", "not a number"),
        ('day,temp,note\n0,1,"open\n1,2,b\n2,3,c\n', "line 2 opens a quote"),
        ("day,temps\n0,1\n", "Did you mean 'temps'"),
        ("day,temp,temp\n0,1,2\n", "2 columns are called"),
        ("0,1\n1,2\n", "Put a row of column names"),
        ("day,temp\n", "no table"),
        ("", "no table"),
    ],
)
def test_what_is_unclear_is_refused(table, text, message):
    with pytest.raises(InputError, match=f"série 1.csv.*{message}"):
        table(text).numbers("temp")


def test_missing_values_may_be_asked_for(table):
    values = table("day,temp\n0,\n1,NA\n2,3\n").numbers("temp", allow_missing=True)
    np.testing.assert_array_equal(values, [np.nan, np.nan, 3])


def test_case_decides_between_two_columns(table):
    read = table("t,N,n\n0,1,2\n", expected=["t"])
    assert (read.numbers("N")[0], read.numbers("n")[0]) == (1, 2)


@pytest.mark.parametrize(
    "dates",
    [
        ("2024-02-01", "2024-03-15T12:00"),
        ("20240201", "2024-03-15 14:00:00+02:00"),
        ("2024/2/1", "2024/03/15 12:00"),
        ("2024-02", "2024.03.15 12:00"),
        ("01/02/2024", "15/03/2024 12:00"),
        ("2/1/2024", "3/15/2024 12:00 PM"),
        ("1.2.2024", "15.3.2024 12:00"),
        ("1 February 2024", "March 15, 2024 12:00"),
        ("1-Feb-24", "15-Mar-24 12:00"),
    ],
)
def test_dates_become_days_since_the_origin(table, dates):
    read = table(f"day;temp\n{dates[0]};1\n{dates[1]};2\n")
    assert read.times("day", "2024-01-01", "days").tolist() == [31, 31 + 29 + 14.5]


@pytest.mark.parametrize(
    ("dates", "message"),
    [
        (("01/02/2024", "01/03/2024"), "line 2.*day/month or month/day"),
        (("01/02/2024", "13/02/2024", "02/13/2024"), "line 2.*day/month or month/day"),
        (("13/02/24",), "not a clear date"),
        (("2023-02-29",), "not a clear date"),
        (("2024.5",), "not a clear date"),
        (("March 5",), "not a clear date"),
        (("5 March 2024 12:00 CST",), "not a clear date"),
        (("45296",), "a number, not a date"),
    ],
)
def test_unclear_dates_are_refused(table, dates, message):
    with pytest.raises(InputError, match=message):
        table("day,temp\n" + "".join(f"{date},1\n" for date in dates)).times("day", "2024-01-01", "day")


def test_dates_need_an_origin_and_numbers_may_have_one(table):
    with pytest.raises(InputError, match="origin ="):
        table("day,temp\n2024-01-01,1\n").times("day")
    assert table("day,temp\n2016,1\n").times("day", origin=2014).tolist() == [2]


def test_a_real_survey(shared_data):
    path = shared_data / "lanternfly_10km.csv"
    longitudes = read_table(path, ["longitude"]).numbers("longitude")
    np.testing.assert_array_equal(longitudes, np.loadtxt(path, delimiter=",", skiprows=1, usecols=0))
