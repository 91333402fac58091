"""Reading a serosurvey in each layout, and refusing what cannot be one."""

import re
import tomllib
from pathlib import Path

import numpy as np
import pandas as pd
import pytest
from scipy import stats

import calibration
from priors import Uniform, Vector
from simulators.catalytic import Catalytic
from targets import DataError, DataWarning

FORCE = 0.1


@pytest.fixture
def model(tmp_path):
    def build(text, **options):
        (tmp_path / "s.csv").write_text(text.replace(" ", "\n"))
        return Catalytic(tmp_path / "s.csv", **options)

    return build


def at(age):
    return 1 - np.exp(-FORCE * age)


def over(low, high):
    return 1 - (np.exp(-FORCE * low) - np.exp(-FORCE * high)) / (FORCE * (high - low))


@pytest.mark.parametrize(
    ("text", "options", "rows"),
    [
        ("age,positive 3,yes 3,no 7.5,pos ,yes 9,", {}, [(1, 1, at(3)), (0, 1, at(3)), (1, 1, at(7.5))]),
        ("age,tested,positive 3,yes,yes 4,no, 5,yes,no", {}, [(1, 1, at(3)), (0, 1, at(5))]),
        ("age,positive,people 3,1,4 3,0,6", {}, [(4, 4, at(3)), (0, 6, at(3))]),
        ("age,pos,tot 20,9,10 3,2,10 5,0,0", {}, [(2, 10, at(3)), (9, 10, at(20))]),
        ("age_min,age_max,tested,positive 0,4,9,2 5,9,8,5", {}, [(2, 9, over(0, 5)), (5, 8, over(5, 10))]),
        (
            "age,tested,positive <1,9,1 1,7,1 2-9,8,5 10+,6,6",
            {"codes": {"age": {"10-59": "10+"}}},
            [(1, 9, over(0, 1)), (1, 7, over(1, 2)), (5, 8, over(2, 10)), (6, 6, over(10, 60))],
        ),
        (
            "yrs,igg 0,1 5,2",
            {
                "columns": {"age_min": "yrs", "age_max": "yrs", "positive": "igg"},
                "codes": {"yes": 1, "no": 2},
            },
            [(1, 1, over(0, 1)), (0, 1, over(5, 6))],
        ),
    ],
)
def test_each_layout_has_the_binomial_likelihood_of_its_ages(model, text, options, rows):
    expected = sum(stats.binom.logpmf(*row) for row in rows)
    assert model(text, **options).log_likelihood({"force": FORCE}) == pytest.approx(expected)


@pytest.mark.parametrize(
    ("text", "options", "message"),
    [
        ("age,tested,positive 1,5,2 2,4,5", {}, "s.csv, row 3: positive is 5, but tested is 4"),
        ("age,tested,positive 1,5,0.4", {}, "row 2: positive is 0.4, but it must be a count"),
        ("age,size,positive 1,5,2", {}, "If positive is a count, name the number tested"),
        ("months,positive 1,1", {}, "there is no column 'age', nor age_min and age_max"),
        ("age,positive 999,1", {}, "row 2: age is 999, but it cannot be above 125"),
        ("age,positive 5-9,1 60+,0", {}, "row 3: age is 60+. An open band needs the oldest age"),
        ('age,positive "(0,5]",1', {}, "row 2: age is (0,5]. Among bands"),
        ("age,positive 0-5mois,1 5-9,0", {}, "row 2: age is 0-5mois. Among bands"),
        ("age,positive 5-9,1 adult,0", {}, "row 3: age is adult. Among bands"),
        ("age_min,age_max,positive 60,,1", {}, "row 2: only one of age_min and age_max"),
        ("age_min,age_max,positive 9,5,1", {}, "row 2: the ages run from 9 to 5"),
        ("age,positive ,1 4,", {}, "nobody has both an age and a result"),
        ("age,positive,year 4,1,2", {}, 'write columns = { ignore = "year" }'),
        ("age,positive 4,1", {"columns": {"ages": "age"}}, "Did you mean 'age'"),
        ("age,positive 4,1", {"age_breaks": [5, 2]}, "rising numbers above 0"),
        ("age,positive 4,1", {"age_breaks": 5}, "must list where the force changes"),
        ("age,positive 4,1", {"year_breaks": [2000]}, "needs the time of the survey"),
        ("age,positive,year 4,1,2001", {"year": 2002}, "year is given twice"),
        ("age,positive 4,1", {"age_breaks": [2], "year_breaks": [2000]}, "but not by both"),
    ],
)
def test_what_cannot_be_a_serosurvey_is_refused(model, text, options, message):
    with pytest.raises(DataError, match=re.escape(message)):
        model(text, **options)


@pytest.mark.parametrize(
    ("text", "message"),
    [
        ("age_min,age_max,tested,positive 0,5,9,2 5,10,8,5", "row 3: the bands 0 to 5 and 5 to 10 overlap"),
        ("age,positive,count 3,1,4 3,0,6", "the column 'count' was ignored"),
        ("age,positive 3,1 4,", "nobody is negative"),
        ("age,tested,positive 3,9, 4,8,2", "row 2: positive is missing, so its 9 people are left out"),
    ],
)
def test_doubtful_files_draw_a_warning(model, text, message):
    with pytest.warns(DataWarning, match=message):
        model(text)


@pytest.mark.filterwarnings("ignore:.*psu")
def test_every_line_that_init_offers_can_be_taken_up(cli):
    rows = "".join(f"2012,{age},{age % 3 > 0},{1 + age % 2},{age % 10},1\n" for age in range(1, 31))
    Path("my sera.csv").write_text("year,Age,igg,w,psu,region\n" + rows)
    printed = cli("init", "serosurvey", "s", "--survey", "my sera.csv", "--columns", '{ positive = "igg" }')
    assert "a row for each person: 30 tested, 20 positive" in printed
    assert "one survey cannot tell which" in " ".join(printed.split())
    assert "the column 'psu' was ignored" in printed
    text = Path("s/study.toml").read_text()
    offered = tomllib.loads("\n".join(re.findall(r"^# (\w+ = .*)", text, re.MULTILINE)))
    assert offered == {
        "columns": {"positive": "igg", "age_min": "Age", "age_max": "Age"},
        "sampling": {"weights": "w", "clusters": "psu", "strata": "region"},
        "age_breaks": [10, 20],
        "year_breaks": [1992, 2002],
    }
    for key, value in offered.items():
        options = tomllib.loads(text)["simulator"]["options"] | {key: value}
        assert Catalytic(**options).log_likelihood({}) < 0


def test_init_refuses_a_positive_at_birth_and_a_households_flag(cli):
    Path("s.csv").write_text("age,positive\n3,0\n0,1\n")
    assert "row 3: someone is positive at age 0" in cli(
        "init", "serosurvey", "s", "--survey", "s.csv", expect=2
    )
    assert "--design" in cli("init", "serosurvey", "s", "--survey", "s.csv", "--design", "any-case", expect=2)


@pytest.mark.parametrize(
    ("bands", "spans"),
    [
        *(
            (each, [(0, 5), (5, 10)])
            for each in (
                ["[0,5)", "[5, 10)"],
                ["0-4 years", "5-9 years"],
                ["under 5", "5 to 9"],
                ["0-5", "5-10"],
            )
        ),
        (["6-11 months", "1-4 years"], [(0.5, 1), (1, 5)]),
    ],
)
def test_bands_are_read_however_they_are_written(bands, spans):
    survey = Catalytic(pd.DataFrame({"age": bands, "tested": 9, "positive": 2}))
    expected = sum(stats.binom.logpmf(2, 9, over(*span)) for span in spans)
    assert survey.log_likelihood({"force": FORCE}) == pytest.approx(expected)


def test_the_steps_of_the_force_take_labels():
    rows = pd.DataFrame(
        {"age": [10, 20], "tested": 10**5, "positive": np.round(10**5 * at(np.array([10, 12])))}
    )
    priors, quiet = (
        {"force": Vector(Uniform(0, 1), labels=["child", "adult"])},
        {"jobs": 1, "progress": False},
    )
    result = calibration.fit(Catalytic(rows, age_breaks=[10]), priors, method="mle", starts=2, **quiet)
    found = {name: each["estimate"] for name, each in result.parameters.items()}
    assert found == pytest.approx({"force[child]": FORCE, "force[adult]": FORCE / 5}, rel=0.01)
    runs = calibration.simulate(Catalytic(rows, age_breaks=[10]), from_run=result, runs=2, **quiet)
    assert runs["seroprevalence_by_age"][0][20] == pytest.approx(at(12), rel=0.01)
