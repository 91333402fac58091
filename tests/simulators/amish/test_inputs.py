import pandas as pd
import pytest

from simulators import find_simulator
from simulators.amish import Amish, write_tables
from targets import DataError
from tests.simulators.amish.maps import few_districts


@pytest.mark.parametrize(
    ("row", "message"),
    [
        ("Ohoi,40.5,-81.8,1,", "row 3: state is Ohoi.*Did you mean 'Ohio'"),
        ("OH,140.5,-81.8,1,", "row 3: lat is 140.5"),
        ("OH,40.5,81.8,1,", "row 3: lat 40.5, lon 81.8 is outside.*negative"),
        ("OH,,-81.8,1,", "row 3: lat is empty"),
        ("OH,40.5,-81.8,1.5,", "row 3: districts is 1.5"),
        ("OH,40.5,-81.8,1,strict", "row 3: conservatism is strict"),
        ("OH,40.5,-81.8,20000,", "has 20,002 districts"),
    ],
)
def test_a_bad_district_is_named_by_its_row(tmp_path, row, message):
    (tmp_path / "map.csv").write_text(
        f"state,lat,lon,districts,conservatism\nVermont,44.9,-72.1,2,low\n{row}\n"
    )
    with pytest.raises(DataError, match=f"map.csv.*{message}"):
        Amish(districts=tmp_path / "map.csv")


@pytest.mark.parametrize(
    ("name", "old", "new", "message"),
    [
        ("activities", "farm,fields", "farm,feilds", "row 8: place is feilds.*'fields'"),
        ("activities", "eat,home", "rest,home", "row 4: activity is rest, which an earlier row"),
        ("activities", "travel to event,", "journey,", "no row for 'travel to event'"),
        ("compatibility", "hunt,hunt", "hunt,hunting", "other is hunting"),
        (
            "schedules",
            "infant,sunday,00:00",
            "infant,sunday,01:00",
            "nothing is scheduled at 00:00 for who = infant",
        ),
        ("schedules", "child,weekday,06:00", "child,weekday,06:15", "start is 06:15"),
        ("schedules", "child,weekday,16:00,play", "child,weekday,16:00,paly", "leave someone with 'paly'"),
        ("substitutions", "shop visit,0.05", "shop visit,0.9", "chances that sum to 1 or less"),
        ("substitutions", "child male", "child boy", "who is child boy"),
        ("outings", "10:00,10,away", "20:00,10,away", "row 3: it must end by midnight"),
        ("gatherings", "0.0014", "1.4", "chance is 1.4"),
        ("guests", "households,10,30,50", "households,40,30,50", "row 5: guests from other districts need"),
        (
            "guests",
            "funeral,own district",
            "funeral,own household",
            "row 6: only a gathering whose organiser",
        ),
        ("immunity", "recent ipv", "historic ipv", "0 rows for 'recent ipv'"),
    ],
)
def test_a_bad_activity_table_is_explained(tmp_path, name, old, new, message):
    write_tables(tmp_path)
    file = tmp_path / f"{name}.csv"
    file.write_text(file.read_text().replace(old, new, 1))
    with pytest.raises(DataError, match=f"{name}.csv.*{message}"):
        Amish(**{name: file})


@pytest.mark.parametrize(
    ("options", "params", "message"),
    [
        ({"source": "Homes"}, {}, "no such settlement"),
        ({"variant": "printed"}, {}, "variant is 'printed', but it must be 'as printed' or 'reconstructed'"),
        ({"source": 9}, {}, "source is 9"),
        ({"people": 5000}, {}, "cannot go with districts"),
        ({"max_years": 0}, {}, "max_years is 0"),
        ({"family_sizes": [1, -1]}, {}, "none negative"),
        ({"family_sizes": [1]}, {}, "dies out"),
        ({}, {"transmission_amplitude": 0.01}, "cannot exceed transmission_mean"),
        ({}, {"high_conservatism": 0.9}, "over 1"),
    ],
)
def test_bad_options_and_parameters_are_refused(options, params, message):
    with pytest.raises(DataError, match=message):
        few_districts(**options).simulate(params)


def test_written_tables_are_the_published_ones_and_are_not_overwritten(tmp_path):
    files = write_tables(tmp_path)
    assert find_simulator("amish")(**{file.stem: file for file in files})._rules == Amish()._rules
    with pytest.raises(DataError, match="already exists"):
        write_tables(tmp_path)


def test_the_district_table_serves_as_a_map(tmp_path):
    table = Amish(people=3000, max_years=1).district_table()
    table.to_csv(tmp_path / "map.csv", index=False)
    again = Amish(districts=tmp_path / "map.csv", max_years=1).district_table()
    pd.testing.assert_frame_equal(again.drop(columns="people"), table.drop(columns="people"))


def test_no_name_is_both_a_parameter_and_an_option():
    assert not Amish.parameters.keys() & Amish.__init__.__kwdefaults__.keys()
