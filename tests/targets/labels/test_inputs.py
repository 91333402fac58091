"""`inputs` hands the data's columns to the simulator, in every command."""

import sys

import numpy as np
import pandas as pd
import pytest

import hearthfit
from hearthfit import DataError, RunError, StudyError, Target, Uniform

QUIET = {"jobs": 1, "progress": False}
MLE = {"method": "mle", "starts": 1, **QUIET}
PRIORS = {"force": Uniform(0, 0.2)}
AGES = np.array([50, 10, 30, 10, 70])
SURVEY = pd.DataFrame({"id": list("abcde"), "age": AGES, "positive": 1 - np.exp(-0.03 * AGES), "other": 1})


def catalytic(force, age):
    return {"positive": 1 - np.exp(-force * age), "oldest": age.max()}


class Catalytic(hearthfit.Model):
    parameters = {"force": hearthfit.Parameter(0.1, "a year", "Force of infection")}  # noqa: RUF012
    outputs = {"positive": "The share at each age"}  # noqa: RUF012

    def __init__(self, age):
        self.age = age

    def run(self, params, rng):
        return catalytic(params["force"], self.age)


def target(data=SURVEY, **keys):
    return Target("positive", data, "normal", **{"sd": 0.01, "inputs": ["age"]} | keys)


@pytest.mark.parametrize("simulator", [catalytic, Catalytic, lambda p: catalytic(**p)])
def test_rows_may_repeat_and_come_in_any_order(simulator):
    result = hearthfit.fit(simulator, PRIORS, target(), **MLE)
    assert result.parameters["force"]["estimate"] == pytest.approx(0.03, rel=1e-4)
    assert not result.warnings
    assert result.tables["predictive"]["x"].tolist() == AGES.tolist()


def test_inputs_keep_their_kind(tmp_path):
    path = tmp_path / "people.csv"
    path.write_text("n;x;dob;site;y\n3;1,5;31/01/2020;north;1\n2;;01/02/2020;None;0\n")
    names = {"n": "n", "x": "x", "born": "dob", "site": "site"}
    typed = {"n": pd.array([3, 2]), "x": [1.5, None], "dob": pd.to_datetime(["2020-01-31", "2020-02-01"])}
    for data in (path, pd.DataFrame(typed | {"site": pd.Categorical(["north", "None"]), "y": [1, 0]})):
        given = Target("y", data, inputs=names)._term.inputs
        assert [each.dtype.kind for each in given.values()] == ["i", "f", "M", "U"]
        np.testing.assert_array_equal(given["x"], [1.5, np.nan])
        assert (given["born"] == np.array(["2020-01-31", "2020-02-01"], "datetime64[D]")).all()
        assert given["site"].tolist() == ["north", "None"]


def input_of(data):
    return Target("y", data, inputs=["x"])._term.inputs["x"]


@pytest.mark.filterwarnings("error::targets.DataWarning")
@pytest.mark.parametrize(
    ("values", "labels", "right"),
    [
        ([1, 0, 1], {0: "No", 1: "Yes"}, [1, 0, 1]),
        ([30, 99, 45], {99: "Missing"}, [30, np.nan, 45]),
        ([1, 9, 2], {1: "2019", 2: "2020", 9: "Missing"}, [2019, np.nan, 2020]),
        ([0, 1, 2], {0: "None", 1: "1 dose", 2: "2 or more"}, [0, 1, 2]),
    ],
)
def test_a_labelled_input_is_its_numbers(tmp_path, values, labels, right):
    pd.DataFrame({"x": values, "y": 1}).to_stata(tmp_path / "t.dta", value_labels={"x": labels})
    np.testing.assert_array_equal(input_of(tmp_path / "t.dta"), right)


@pytest.mark.parametrize("kind", ["frame", "parquet", "csv"])
@pytest.mark.parametrize("zone", ["Europe/Berlin", "America/Lima"])
def test_a_time_in_a_zone_keeps_its_local_day(tmp_path, kind, zone):
    days = pd.date_range("2024-03-30", periods=4)
    data = pd.DataFrame({"x": days.tz_localize(zone), "y": 1})
    if kind != "frame":
        getattr(data, f"to_{kind}")(data := tmp_path / "t", index=False)
    assert (input_of(data) == days.to_numpy()).all()


def test_a_timedelta_is_days(tmp_path):
    frame = pd.DataFrame({"x": pd.to_timedelta([12, None, 168], "h"), "y": 1})
    frame.to_parquet(tmp_path / "t")
    for data in (frame, frame.astype(object), tmp_path / "t"):
        np.testing.assert_array_equal(input_of(data), [0.5, np.nan, 7])


@pytest.mark.parametrize(("first", "second"), [("AO", "NA"), ("Angola", "")])
def test_na_is_an_input_only_among_two_letter_codes(tmp_path, first, second):
    frame = pd.DataFrame({"x": pd.Series([first, "NA", None], dtype=object), "y": 1})
    frame.to_csv(tmp_path / "t.csv", index=False)
    assert input_of(frame).tolist() == input_of(tmp_path / "t.csv").tolist() == [first, second, ""]


@pytest.mark.parametrize("cells", [["+", "-", "", "-"], ["Na", "K", "null", "."], ["Na", "Na", "-", "-"]])
def test_text_arrives_as_it_is_written(tmp_path, cells):
    frame = pd.DataFrame({"x": cells, "y": 1})
    frame.to_csv(tmp_path / "t.csv", index=False)
    assert input_of(frame).tolist() == input_of(tmp_path / "t.csv").tolist() == cells


def test_a_minus_is_a_label_among_text_and_a_gap_among_numbers(tmp_path):
    data = Target("y", pd.DataFrame({"hiv": list("+---"), "y": [4, 2, 1, 2]}), "poisson", inputs=["hiv"])
    priors = {"rate": Uniform(0, 20)}
    result = hearthfit.fit(lambda rate, hiv: {"y": rate * np.where(hiv == "-", 1, 4)}, priors, data, **MLE)
    assert result.parameters["rate"]["estimate"] == pytest.approx(9 / 7, rel=1e-4)
    (tmp_path / "t.csv").write_text("x,y\n3,1\n-,1\n")
    np.testing.assert_array_equal(input_of(tmp_path / "t.csv"), [3, np.nan])


def test_columns_that_differ_only_in_case_stay_apart():
    given = Target("y", pd.DataFrame({"n": [1], "N": [9], "y": 1}), inputs=["n", "N"])._term.inputs
    assert (given["n"], given["N"]) == (1, 9)


def test_later_runs_take_the_fits_inputs(tmp_path):
    def model(force, born):
        return catalytic(force, (np.datetime64("2020-01-01") - born) / np.timedelta64(365, "D"))

    data = SURVEY.assign(dob=pd.Timestamp("2020-01-01") - pd.to_timedelta(365 * AGES, "D"))
    hearthfit.fit(model, PRIORS, target(data, inputs={"born": "dob"}), out=tmp_path, **MLE)
    with pytest.warns(UserWarning, match="best estimates"):
        runs = hearthfit.simulate(model, from_run=tmp_path, **QUIET)
    np.testing.assert_allclose(runs["positive"][0], SURVEY["positive"], rtol=1e-4)
    moved = target(data.assign(dob=data["dob"] - pd.Timedelta(days=9)), inputs={"born": "dob"})
    with pytest.raises((RunError, StudyError), match="options"):
        hearthfit.fit(model, PRIORS, moved, out=tmp_path, **MLE)


def test_check_draws_data_for_the_same_rows():
    result = hearthfit.check(catalytic, PRIORS, target(), datasets=3, **MLE)
    table = result.tables["check"]
    np.testing.assert_allclose(table["estimate"], table["truth"], rtol=0.2)


def test_a_study_file_gives_inputs_to_a_program(tmp_path):
    SURVEY.to_csv(tmp_path / "survey.csv", index=False)
    (tmp_path / "model.py").write_text(
        "import json\np = json.loads(input())['params']\nprint(json.dumps({'total': p['k'] * sum(p['years'])}))"
    )
    (tmp_path / "study.toml").write_text(
        f"[simulator]\ncommand = ['{sys.executable}', 'model.py']\n[priors]\nk = 1\n[[targets]]\n"
        "output = 'positive'\ndata = 'survey.csv'\ninputs = { years = 'age' }\n"
        "[sweep]\nvalues = { k = [1, 2] }\nreplicates = 1\n"
    )
    assert hearthfit.run_study(tmp_path, "sweep", **QUIET).tables["sweep"]["total"].tolist() == [170, 340]


def test_mistakes_are_named():
    with pytest.raises(RunError, match="a value for each of the 5 rows of age"):
        hearthfit.fit(lambda force, age: catalytic(force, np.unique(age)), PRIORS, target(), **MLE)
    with pytest.raises(RunError, match="age is missing in 1 of the rows"):
        hearthfit.fit(catalytic, PRIORS, target(SURVEY.assign(age=[1, 2, None, 4, 5])), **MLE)
    with pytest.raises(StudyError, match="differs from the age of target 'positive'"):
        hearthfit.fit(catalytic, PRIORS, [target(), target(SURVEY[:3])], **MLE)
    with pytest.raises(StudyError, match="differs from the age of the simulator's options"):
        hearthfit.fit(catalytic, PRIORS, target(), options={"age": 3}, **MLE)
    with pytest.raises(StudyError, match="both a parameter and an input"):
        hearthfit.fit(catalytic, PRIORS | {"age": Uniform(0, 1)}, target(), **MLE)
    for keys, words in (
        ({"inputs": ["aeg"]}, "no column 'aeg'"),
        ({"inputs": 3}, "must list"),
        ({"by": "id"}, "both"),
    ):
        with pytest.raises(DataError, match=words):
            target(**keys)
    assert hearthfit.fit(catalytic, PRIORS, [target(), target()], **MLE).parameters
