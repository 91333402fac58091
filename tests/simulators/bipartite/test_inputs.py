import networkx as nx
import numpy as np
import pandas as pd
import pytest

from simulators.bipartite import PersonPlace
from targets import DataError
from tests.simulators.bipartite.village import MEMBERSHIPS, PEOPLE, VILLAGE, as_graph


def outcome(**options):
    params = {"initial_share": 0.2, "beta_household": 0.8}
    return PersonPlace(**options).simulate(params, np.random.default_rng(1))


def written(graph, folder):
    nx.write_graphml(graph, folder / "net.graphml")
    return folder / "net.graphml"


def test_files_and_graphml_give_the_same_run(tmp_path):
    homes = MEMBERSHIPS["type"] == "household"
    people = PEOPLE.merge(MEMBERSHIPS[homes]).drop(columns="type").rename(columns={"place": "Household ID"})
    people.assign(sex=people["sex"].str[0].str.upper()).to_csv(tmp_path / "people.csv", sep=";", decimal=",")
    away = MEMBERSHIPS[~homes].assign(type=MEMBERSHIPS["type"].str.title())
    pd.concat([away, away[:1]]).to_excel(tmp_path / "places.xlsx", index=False)
    expected = outcome(**VILLAGE)
    np.testing.assert_equal(
        outcome(people=tmp_path / "people.csv", memberships=tmp_path / "places.xlsx"), expected
    )
    np.testing.assert_equal(outcome(graphml=written(as_graph(), tmp_path)), expected)


@pytest.mark.parametrize(
    ("declared", "actual"), [("utf-8", "utf-16"), ("utf-8", "utf-8-sig"), ("gbk", "gbk")]
)
def test_graphml_in_other_encodings(tmp_path, declared, actual):
    path = written(as_graph(), tmp_path)
    path.write_text(path.read_text().replace("utf-8", declared).replace("p19", "\u738b"), encoding=actual)
    assert PersonPlace(graphml=path).people[-1] == "\u738b"


def test_the_survey_leaves_out_enriched_households_and_untested_people(tmp_path):
    graph = as_graph()
    nx.set_node_attributes(graph, dict.fromkeys(PEOPLE["person"], False), "serology")
    for person, positive in {"p00": True, "p01": False, "p02": True, "p06": True}.items():
        graph.nodes[person].update(serology=True, positive=positive)
    graph.nodes["household0"]["enriched"], graph.nodes["household1"]["enriched"] = False, True
    survey = PersonPlace(graphml=written(graph, tmp_path)).survey()
    rows = np.column_stack([survey.size, survey.tested, survey.positive, survey.households])
    assert rows.tolist() == [[1, 0, 0, 1], [2, 0, 0, 2], [4, 0, 0, 1], [6, 3, 2, 1]]


@pytest.mark.parametrize(
    ("old", "new", "message"),
    [
        ("<graphml", '<!DOCTYPE graphml [<!ENTITY who "person">]><graphml', "declares XML entities"),
        ("</graphml>", "", "not valid GraphML: .* line"),
        ('target="household0"', 'target="nowhere"', "there is no node 'nowhere'"),
        ('target="household0"', 'target="p19"', "their types are person and person"),
        ('id="p01"', 'id="p00"', "node 'p00': every node needs an id of its own"),
        (">mikvah<", "><", "node bath0: it has no 'type'"),
        (">38<", ">old<", "node p01: age is old"),
        (">person<", ">human<", "no node has the type 'person'"),
    ],
)
def test_bad_graphml_is_explained(tmp_path, old, new, message):
    path = written(as_graph(), tmp_path)
    path.write_text(path.read_text().replace(old, new))
    with pytest.raises(DataError, match=f"net.graphml.*{message}"):
        PersonPlace(graphml=path)


@pytest.mark.parametrize(
    ("change", "message"),
    [
        ({"people": pd.concat([PEOPLE, PEOPLE[:1]])}, "row 21: person p00 is listed twice"),
        ({"people": pd.concat([PEOPLE, PEOPLE[:1].assign(person="Total")])}, "row 21: .* a row of totals"),
        ({"people": PEOPLE.assign(sex="")}, "needs the label 'sex'"),
        ({"people": PEOPLE[1:]}, "row 1: person p00 is not in"),
        ({"people": PEOPLE.drop(columns="age")}, "needs the label 'age'"),
        ({"people": PEOPLE.replace({"age": {38: -1}})}, "row 2: age is -1"),
        ({"people": PEOPLE.replace({"age": {38: None}})}, "row 2: age is empty"),
        ({"people": PEOPLE.replace("female", "2")}, "row 2: sex is 2"),
        (
            {"memberships": MEMBERSHIPS.replace("household", "houshold")},
            "no infection rule .* mean 'household'",
        ),
        ({"people": None}, "needs one network"),
        ({"synthetic": True}, "needs one network"),
        ({"days": 0}, "days is 0"),
        ({"days": "90"}, "days is '90'"),
        ({"split": "primery", "split_percentile": 50}, "Did you mean 'primary'"),
        ({"split_percentile": 50}, "split_percentile needs 'split'"),
        ({"close": "bath", "close_largest": 1.5}, "whole number"),
        ({"network_size": 0.01}, "leaves none of the 6 households"),
    ],
)
def test_bad_tables_and_options_are_explained(change, message):
    with pytest.raises(DataError, match=message):
        PersonPlace(**VILLAGE | change)


@pytest.mark.parametrize(
    ("text", "message"),
    [
        ("[infection.work\n", "not valid TOML.*line 2"),
        ("[infection.work]\nplace = 'work'", "infection.work.rate: this key is needed"),
        ("[infection.work]\nrat = 1", "infection.work.rat: .* Did you mean 'rate'"),
        ("[infection.work]\nrate = -1", "-1 is neither a number from 0 up"),
        ("[infection.work]\nrate = 'beta_work'", r"'beta_work' has no default under \[parameters\]"),
        ("[infection.bath]\nonly = 'adult'", "no group 'adult'. Did you mean 'adults'"),
        ("[infection.bath]\nby = 'S'", "cannot both catch and pass on"),
        ("[progression.onset]\nto = 'A'", "no stage 'A'"),
        ("[groups]\nold = { age = { above = 60 } }", "groups.old.age: a range is written like"),
        ("[start.seeds]\nshare = 5", "a share cannot be above 1"),
        ("[[infection]]\nrate = 1", "infection: this must be a table of named entries"),
        ("stages = ['S', 'E', 'I', 'R', 'S']", "listed twice"),
    ],
)
def test_bad_rules_are_explained(tmp_path, text, message):
    (tmp_path / "rules.toml").write_text(f'extends = "paper"\n{text}')
    with pytest.raises(DataError, match=f"rules.toml.*{message}"):
        PersonPlace(**VILLAGE, rules_file=tmp_path / "rules.toml")


def test_a_group_that_names_a_value_nobody_has_is_refused():
    rules = {"extends": "paper", "groups": {"staff": {"job": "techer"}}}
    with pytest.raises(DataError, match="Did you mean 'teacher'"):
        PersonPlace(people=PEOPLE.assign(job="Teacher"), memberships=MEMBERSHIPS, rules=rules)


def test_rules_add_a_type_of_place_and_remove_a_rule():
    office = pd.DataFrame({"person": ["p01", "p07", "p12"], "place": "office", "type": "work"})
    rules = {
        "extends": "paper",
        "parameters": {"beta_work": 50},
        "start": {"seeds": {"only": "first", "share": 1}},
        "groups": {"first": {"person": "p01"}},
        "infection": {"work": {"place": "work", "rate": "beta_work"}, "women": False},
    }
    model = PersonPlace(people=PEOPLE, memberships=pd.concat([MEMBERSHIPS, office]), rules=rules)
    run = model.simulate({"gamma": 0.01}, np.random.default_rng(1))
    assert "beta_work" in model.parameters
    assert "beta_women" not in model.parameters
    assert run["infected_in"][[7, 12]].tolist() == [model.settings.index("work")] * 2
    assert run["risk_work"] == 2 / 3


def test_people_need_no_places_and_no_labels():
    rules = {
        "stages": ["S", "I"],
        "start": {"seeds": {"to": "I", "share": 0.1}},
        "infection": {"anywhere": {"rate": 1, "to": "I"}},
    }
    run = PersonPlace(people=PEOPLE[["person"]], rules=rules).simulate({}, np.random.default_rng(1))
    assert run["infections"].tolist() == [18]
    assert "infected_by_sex" not in run
