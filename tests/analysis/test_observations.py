"""Observations as people save them give the clean values, or a message that names the cause."""

import numpy as np
import pytest
from pyproj import Geod

import fem_ecology as fe
from fem_ecology.analysis.fitting.arrivals import doubts
from fem_ecology.analysis.fitting.placing import placed
from fem_ecology.analysis.fitting.reading import read_observations

CLEAN = "x,t,density\n1.5,0,0.25\n2,14,1.5\n7.25,31,12\n"
DATES = {"origin": "2024-01-01", "unit": "day"}
TRANSECT = fe.Scenario.load("fisher")
MAP = TRANSECT.set(
    {"landscape": {"disc": 100, "cell_size": 20, "crs": "+proj=aeqd +lat_0=50 +lon_0=8", "unit": "km"}}
)


@pytest.fixture
def read(tmp_path):
    def read(
        content,
        scenario=TRANSECT,
        columns=None,
        species=None,
        origin=None,
        unit=None,
        outside="error",
        gap=None,
    ):
        path = tmp_path / "relevé 1.csv"
        path.write_bytes(content if isinstance(content, bytes) else content.encode())
        data, notes = read_observations(path, scenario, columns, species, origin, unit, gap)
        data, _, more = placed(data, scenario.landscape, outside)
        return data, " ".join(notes + more)

    return read


def dated(*dates):
    return "x,Date,density\n1.5,{},0.25\n2,{},1.5\n7.25,{},12\n".format(*dates)


@pytest.mark.parametrize(
    ("content", "options"),
    [
        (CLEAN.encode("utf-8-sig"), {}),
        (CLEAN.replace("\n", "\r\n"), {}),
        (CLEAN.replace(",", "\t").encode("utf-16"), {}),
        (CLEAN.replace(",", ";").replace(".", ","), {}),
        (CLEAN.replace("x,t,density", " X , Time ,DENSITY"), {}),
        ("Density at x over time, 2024\n\n" + CLEAN.replace("\n2,", "\n\n,,\n2,") + "\n\n", {}),
        ("site,density,t,x,note\nA,0.25,0,1.5,\nB,1.5,14,2,wet\nC,NA,3,3,lost\nD,12,31,7.25,\n", {}),
        (CLEAN.replace("t,density", "Saison,Dichte"), {"columns": {"time": "saison", "density": "Dichte"}}),
        (
            "x,Year,Month,Day,temp,density\n1.5,2024,1,1,9,0.25\n2,2024.0,1.0,15.0,8,1.5\n7.25,2024,Feb,1,7,12\n",
            DATES,
        ),
        (dated("2024-01-01", "2024-01-15", "2024-02-01"), {"origin": 2024, "unit": "day"}),
        (
            "x,t,density,species\n1.5,0,0.25,Aus bus\n9,9,9,Cus dus\n2,14,1.5,aus  Bus\n7.25,31,12,Aus bus\n",
            {"species": "Aus bus"},
        ),
        ("x,t,month,density\n1.5,0,12,0.25\n2,14,1,1.5\n7.25,31,2,12\n", {}),
        ("x,t,date,density\n1.5,0,2023-12-25,0.25\n2,14,unknown,1.5\n7.25,31,2024-01-25,12\n", {}),
        ("x,t,year,density\n1.5,0,1990,0.25\n2,14,2004,1.5\n7.25,31,2021,12\n", {}),
        ("x,year,density\n1.5,1990,0.25\n2,2004,1.5\n7.25,2021,12\n", {"origin": "1990"}),
        (
            "x,date,density\n1.5,2024-01-01,0.25\n2,2024-01-15,1.5\n7.25,2024-02-01,12\n",
            {"origin": np.datetime64("2024-01-01"), "unit": "day"},
        ),
        ("x,year,density\n1.5,1990,0.25\n2,2004,1.5\n7.25,2021,12\n", {"origin": 1990}),
        (dated("2024-01-01", "2024-01-15", "2024-02-01"), DATES),
        (dated("01.01.2024", "15.01.2024", "01.02.2024"), DATES),
        (dated("1/1/2024", "1/15/2024", "2/1/2024"), DATES),
        (dated("1-Jan-24", "15-Jan-24", "1-Feb-24"), DATES),
    ],
)
def test_spellings(read, content, options):
    data, _ = read(content, **options)
    rows = np.column_stack([data.places, data.times, data.values]).tolist()
    assert (data.kind, rows) == ("density", [[1.5, 0, 0.25], [2, 14, 1.5], [7.25, 31, 12]])


def test_letter_case_decides_only_between_species_that_differ_by_it(read):
    model = fe.Model({name: fe.Species() for name in ("hare", "N", "n")})
    rows = "".join(f"1,0,{name},1\n" for name in ("Hare", "n", "N", "HARE"))
    data, _ = read("x,t,species,count\n" + rows, fe.Scenario(model, TRANSECT.landscape))
    assert data.species.tolist() == [0, 2, 1, 0]


def test_presence_in_words(read):
    data, notes = read("x,t,Present\n1,1,yes\n1,1,FALSE\n1,1,\n1,1,1.0\n1,1,Absent\n")
    assert (data.values.tolist(), data.lines.tolist()) == ([1, 0, 1, 0], [2, 3, 5, 6])
    assert "no presence are left out: 1, the first on line 4" in notes


def test_an_empty_arrival_means_not_yet_only_if_a_time_says_when(read):
    data, _ = read("x,arrival,t\n1,2024-01-03,\n9,,2024-01-21\n", **DATES)
    assert (data.values.tolist(), data.censored.tolist()) == ([2, 20], [False, True])
    data, notes = read("x,arrival\n1,2\n9,\n")
    assert len(data) == 1 and "last survey" in notes


def test_degrees_are_put_on_the_map(read):
    lon, lat, _ = Geod(ellps="WGS84").fwd(8, 50, 90, 60_000)
    data, _ = read(f"Latitude,Longitude,t,count\n{lat},{lon},1,3\n", MAP)
    assert data.places[0] == pytest.approx([60, 0], abs=1e-6)


def test_places_off_the_landscape(read):
    content = "x,y,t,count\n0,0,1,1\n101,0,1,2\n300,0,1,3\n"  # the second is on the shore
    assert read(content, MAP, outside="skip")[0].values.tolist() == [1, 2]
    assert "1 of 3 places lie outside" in read(content, MAP, outside="nearest")[1]
    with pytest.raises(fe.InputError, match="line 4.*--outside skip"):
        read(content, MAP)


@pytest.mark.parametrize(
    ("content", "options", "message"),
    [
        ("x,t,beetles\n1,1,1\n", {}, "no column density, count.*beetles.*--column"),
        ("x,t,u\n1,1,1\n", {}, "--column density=u --species u"),
        ("x,count\n1,1\n", {}, "no column 't'"),
        ("x,t,count,density\n1,1,1,1\n", {}, "both density and count"),
        ("x,year,month,count\n1,1,1,1\n", {}, "month or year could be.*t=year.*join them"),
        ("x,time,year,month,day,count\n1,9:30,2024,5,3,1\n", {}, "time or day.*t=year.month.day"),
        ("x,t,Count,individualCount\n1,1,1,1\n", {}, "count=Count"),
        ("x,T,day,count\n1,14,1,1\n", {}, "T or day could be.*t=day"),
        ("x,time,date,count\n1,9:30,2024-01-02,1\n", {}, "t=date"),
        ("x,t,date,count\n1,14,2024-01-03,1\n1,9,2024-02-03,1\n", {}, "t or date could be.*t=date"),
        ("x,t,year,count\n1,14,2020,1\n1,9,2021,1\n", {}, "t or year could be.*t=year"),
        ("x,last_absent,arrival\n1,1,2\n2,4,3\n", {}, "line 3: the last absence, at t = 4, comes after"),
        (
            "x,t,year,month,day,count\n1,14,2020,1,9,1\n1,9,2020,2,1,1\n",
            {},
            "t=year.month.day or --column t=t",
        ),
        ("x,t,date,count\n1,9,03/01/24,1\n1,14,03/02/24,1\n", {}, "t or date could be"),
        ("x,last_absent,arrival\n1,,2\n2,4,\n", {}, "line 2: no arrival of this species has a last absence"),
        ("x,arrival\n1,2\n2,4\n", {"gap": 365}, "365 is longer than the records"),
        ("X,easting,t,count\n1,5,1,1\n", {}, "X or easting could be.*x=easting"),
        ("x,year,month,day,count\n1,2024,5,,1\n", DATES, "line 2.*not a clear date"),
        ("x,t,count\n1,1,2.5\n", {}, "line 2: 2.5 is not a count"),
        ("x,t,presence\n1,1,2\n", {}, "2 is not a presence"),
        ("x,t,density\n1,1,-9999\n", {}, "marks a gap"),
        ("x,t,density\n,1,1\n", {}, "line 2, column 'x'.*missing"),
        ("x,t,count,effort\n1,1,1,0\n", {}, "effort is 0"),
        ("x,year,count\n1,2014,1\n", {}, "t = 2014 is after.*--origin"),
        ("x,year,count\n1,2014,1\n", {"origin": 2015}, "before the run"),
        (dated("2024-01-01", "2024-01-15", "2024-02-01"), {}, "origin"),
        (dated("01/01/2024", "01/02/2024", "01/03/2024"), DATES, "day/month or month/day"),
        ("x,t,count,species\n1,1,1,u\n1,1,1,v\n", {}, "line 3.*unknown species 'v'"),
        ("x,y,t,count\n1,1,1,1\n", {"scenario": fe.Scenario.load("predator_prey")}, "which species"),
        ("lon,lat,t,count\n8,50,1,1\n", {"scenario": fe.Scenario.load("predator_prey")}, "on a map"),
        ("lon,lat,t,count\n50,8,1,1\n", {"scenario": MAP}, "swapped"),
        ("X,Y,t,count\n8.2,50.1,1,1\n", {"scenario": MAP}, "look like degrees.*lon=X lat=Y.*x=X y=Y"),
        ("X,Y,t,count\n50.1,8.2,1,1\n", {"scenario": MAP}, "look like degrees.*lon=Y lat=X"),
        ("x,t,count,species\n1,1,1,Aus bus\n", {"species": "Aus bis"}, "Did you mean 'Aus bus'"),
        ("Lon_DD,Lat_DD,t,count\n8.2,50.1,1,1\n", {"scenario": MAP}, "lon=NAME lat=NAME"),
        ("x,yr,month,count\n1,1,1,1\n", {}, "month or yr could be.*t=yr.*join them"),
        (CLEAN, {"columns": {"densty": "density"}}, "Did you mean 'density'"),
    ],
)
def test_mistakes(read, content, options, message):
    with pytest.raises(fe.InputError, match=message):
        read(content, **options)


def test_the_columns_that_were_read_are_named(read):
    data, _ = read("site,Easting,Day,catch,effort\na,1,2,3,4\n", columns={"count": "catch"})
    assert data.columns == {"count": "catch", "t": "Day", "x": "Easting", "effort": "effort"}


@pytest.mark.parametrize(("step", "warns"), [(1, True), (0.001, False)])
def test_arrivals_from_yearly_surveys_are_warned_of(read, step, warns):
    rows = "".join(f"{x},{np.ceil(x / 4.1 / step) * step + x % 2 / 365}\n" for x in range(1, 40))
    data, _ = read(f"x,arrival\n{rows}")
    assert ("taken as exact" in "".join(doubts(data, data.places[:, 0] / 4.1, 20))) == warns


@pytest.mark.parametrize(
    ("season", "in_rings", "warns"),
    [(30, False, True), (90, False, True), (365, False, False), (90, True, False)],
)
def test_so_are_those_from_long_field_seasons(read, season, in_rings, warns):
    chance = np.random.default_rng(0)
    for _ in range(10):
        true = np.ceil(chance.uniform(0, 8, 80)) if in_rings else chance.uniform(0, 8, 80)
        times = np.ceil(true) + chance.uniform(0, season / 365, 80)
        data, _ = read("x,arrival\n" + "".join(f"{x},{t}\n" for x, t in enumerate(times)))
        assert ("taken as exact" in "".join(doubts(data, true, 20))) == warns


@pytest.mark.parametrize(("gap", "warns"), [(3, False), (1, True), (9, True)])
def test_a_survey_gap_that_the_arrivals_belie_is_warned_of(read, gap, warns):
    data, _ = read("x,arrival\n" + "".join(f"{x},{3 * np.ceil(x / 6)}\n" for x in range(1, 40)), gap=gap)
    assert ("Check that this is the time" in "".join(doubts(data, data.places[:, 0] / 2, 40))) == warns


@pytest.mark.parametrize(("hour", "last"), [("", "2024-01-31"), (" 10:30", "2024-01-31"), ("", "unknown")])
def test_a_log_gives_the_span_of_each_arrival(read, hour, last):
    visits = f"2024-01-03{hour}", f"2024-01-11{hour}", f"2024-01-21{hour}", last
    rows = "".join(f"{x},{visit},2024-01-{came}\n" for x, came in ((1, "03"), (2, "21")) for visit in visits)
    data, _ = read(f"x,date,arrival\n{rows}", origin="2024-01-01", unit="day")
    assert (np.floor(data.last_absent).tolist(), data.values.tolist()) == ([-np.inf, 10], [2, 20])


def test_exact_arrivals_stay_so_beside_the_log_of_another_species(read):
    both = fe.Scenario(fe.Model({"u": fe.Species(initial=1), "v": fe.Species(initial=1)}), TRANSECT.landscape)
    data, _ = read("x,t,species,arrival\n1,1,u,\n1,2,u,2\n1,,v,2.5\n2,,v,3.5\n", both)
    assert data.last_absent.tolist() == [1, 2.5, 3.5]


def test_a_log_may_keep_its_empty_visits_as_last_absences(read):
    data, _ = read("x,last_absent,arrival\n1,1,\n1,2,\n1,,3\n2,1,\n2,4,\n")
    assert (data.last_absent.tolist(), data.values.tolist()) == ([2, 4], [3, 4])


def test_the_release_is_not_the_first_survey(read):
    data, _ = read("x,arrival\n0,0\n1,6\n2,6\n9,7\n", gap=1)
    assert data.last_absent.tolist() == [-np.inf, -np.inf, -np.inf, 6]


def test_traps_side_by_side_keep_their_own_spans(read):
    data, notes = read("x,last_absent,arrival\n1,1,\n1,2,3\n1,3,4\n2,2,\n2,4,5\n2,5,6\n")
    assert (data.last_absent.tolist(), notes) == ([1, 2, 3, 2, 4, 5], "")
