import numpy as np
import pandas as pd
import pytest

from simulators.amish import Amish
from simulators.amish._layout import _latest
from simulators.amish._plans import UNBOOKED
from simulators.amish._virus import infectiousness, read_courses, seasonal_probability
from tests.simulators.amish.maps import few_districts

EVERYONE = {"transmission_scale": 4, "introductions": 20, "introduction_day": 150}


def rng(seed=1):
    return np.random.default_rng(seed)


@pytest.fixture(scope="module")
def town():
    districts = pd.DataFrame(
        {"state": ["Ohio"], "lat": 40.5, "lon": -81.8, "districts": 100, "conservatism": "medium"}
    )
    return Amish(districts=districts, max_years=1)


def test_the_curve_has_the_area_that_its_stages_imply():
    curves, durations = infectiousness(read_courses(None), 0.8, 1.0, 1.0, 0.0)
    assert curves[0].sum() == pytest.approx(0.8 * 13.4 + 0.2 * 28.0, rel=0.01)
    assert (curves[0].argmax(), round(curves[0].max(), 2)) == (7, 1.10)
    assert curves[1].sum() == pytest.approx(0.8 * 0.33 * 5.0 + 0.2 * 0.39 * 11.6, rel=0.03)
    assert (curves[:, 0] == 0).all() and durations.argmax() == 0
    cut, shorter = infectiousness(read_courses(None), 0.8, 1.0, 1.0, 0.5)
    assert (cut.max(axis=1) == curves.max(axis=1)).all() and (shorter < durations).all()


def test_the_seasons_follow_table_1():
    probability, days = seasonal_probability(0.0068, 0.0028), np.arange(74, 350)
    assert probability[days - 1] == pytest.approx(0.0068 + 0.0028 * np.sin((days - 143) / 276 * 2 * np.pi))
    assert np.r_[probability[:74], probability[349:]] == pytest.approx(0.004)


@pytest.mark.parametrize(("historic", "uptake", "coverage"), [(0.5, 0, 0.4**2), (0.95, 1, 0.8**2)])
def test_immunity_follows_the_year_of_birth(town, historic, uptake, coverage):
    params = EVERYONE | {"historic_immunity": historic, "ipv_uptake": uptake}
    people = town.line_list(params, rng()).drop_duplicates("person")
    assert len(people) > 0.95 * town.census()["people"][0]
    born = 2013 + town._population.people["born"][people["person"]] / 365
    assert set(people["immunity"][born < 1955]) == {"historic infections"}
    middle = people["immunity"][(born >= 1955) & (born < 2000)]
    assert (middle == "historic infection").mean() == pytest.approx(historic, abs=0.02)
    young = people[born >= 2000].assign(ipv=lambda table: table["immunity"].str.endswith("ipv"))
    assert young["ipv"].mean() == pytest.approx(coverage, abs=0.08)
    by_cradle = young.groupby(town._population.people["birth_district"][young["person"]])["ipv"].mean()
    assert (by_cradle == 0).mean() == pytest.approx(1 - coverage**0.5, abs=0.15)
    # Five stages over four years: few wane within a year, 56% by four, and nearly all by ten.
    vaccinated = young[young["ipv"]]
    age = (149 + vaccinated["day"] - town._population.people["born"][vaccinated["person"]]) / 365
    waned = [
        (vaccinated["immunity"][age.between(*span)] == "historic ipv").mean()
        for span in ((0, 1), (3, 5), (10, 14))
    ]
    assert waned == pytest.approx([0, 0.55, 1], abs=0.1)


def test_repeated_exposure_divides_the_exposed_between_the_two_historic_states(town):
    people = town.line_list(EVERYONE | {"repeated_exposure": 0.8}, rng()).drop_duplicates("person")
    born = 2013 + town._population.people["born"][people["person"]] / 365
    shares = people["immunity"][(born >= 1955) & (born < 2000)].value_counts(normalize=True)
    assert shares[["historic infection", "historic infections"]].tolist() == pytest.approx(
        [0.1, 0.4], abs=0.02
    )


def test_only_the_fully_susceptible_are_paralysed_and_the_recovered_are_reinfected(town):
    infections = town.line_list(EVERYONE | {"paralysis": 0.2}, rng())
    naive = infections["immunity"] == "fully susceptible"
    assert infections["case"][naive].mean() == pytest.approx(0.2, abs=0.02)
    assert not infections["case"][~naive].any()
    again = infections[infections.duplicated("person")]
    assert len(again) > 100 and "fully susceptible" not in set(again["immunity"])
    assert {"recent infection", "recent infections"} <= set(again["immunity"])


def test_the_line_list_and_the_outputs_tell_one_story(town):
    params = {"introduction_day": 150, "introductions": 3, "paralysis": 0.05, "transmission_scale": 0.6}
    outputs, infections = town.simulate(params, rng()), town.line_list(params, rng())
    assert outputs.keys() == town.outputs.keys()
    passed = infections.dropna(subset="activity")
    assert (len(infections), len(passed)) == (outputs["infections"], outputs["transmissions"])
    assert infections["person"].nunique() == outputs["people_infected"]
    assert (passed["district"] != passed["source_district"]).sum() == outputs["between_districts"] > 0
    assert passed["activity"].value_counts().reindex(town.activity_names, fill_value=0).tolist() == list(
        outputs["by_activity"]
    )
    assert infections["day"][infections["case"]].iloc[1] == outputs["days_to_second_case"]
    assert outputs["weekly_prevalence"][0] == 3 and outputs["weekly_prevalence"].max() > 100
    first_infected = infections.groupby("person")["day"].min()
    assert (first_infected[passed["source_person"]].to_numpy() < passed["day"]).all()


def test_a_run_depends_on_its_generator_alone():
    model = few_districts()
    first = model.line_list(EVERYONE, rng())
    model.simulate(EVERYONE | {"senior_age": 50, "introduction_day": 300}, rng(2))
    pd.testing.assert_frame_equal(model.line_list(EVERYONE, rng()), first)

    _latest.clear()
    layout = model._layout(model._checked_parameters({}))
    layout.epidemic = layout.epidemic._replace(infections=layout.epidemic.infections[:30].copy())
    assert len(first) > 30
    pd.testing.assert_frame_equal(model.line_list(EVERYONE, rng()), first)


def test_calling_off_every_trip_ends_transmission_between_districts(town):
    params = EVERYONE | {"paralysis": 1, "response_delay": 20, "transmission_scale": 2}
    for reduction, expected in ((1, False), (0, True)):
        passed = town.line_list(params | {"contact_reduction": reduction}, rng()).dropna(subset="activity")
        days = passed["day"][passed["district"] != passed["source_district"]]
        assert (days <= 20).any() and (days > 20).any() == expected


def test_infants_infect_other_families_only_in_a_home(town):
    passed = town.line_list(EVERYONE | {"stop_at": 6000}, rng()).dropna(subset="activity")
    outside = passed[passed["household"] != passed["source_household"]]
    by_infants = outside["source_age_group"] == "infant"
    assert by_infants.sum() > 50 and set(outside["place"][by_infants]) == {"home"}
    assert {"church", "road"} <= set(outside["place"][~by_infants])


def test_shorter_shedding_keeps_its_area():
    usual, short = (
        infectiousness(read_courses(None), 0.8, 1.0, 1.0, 0.0, stretch)[0] for stretch in (1, 0.5)
    )
    assert short.sum(axis=1) == pytest.approx(usual.sum(axis=1), rel=0.05)
    days = np.arange(usual.shape[1]) - 3  # Since the latent period.
    assert short[0] @ days == pytest.approx(0.5 * usual[0] @ days, rel=0.05)


def test_the_variants_differ_only_in_their_defaults():
    printed, rebuilt = few_districts(), few_districts(variant="reconstructed")
    departures = {
        name: each.default for name, each in rebuilt.parameters.items() if each != printed.parameters[name]
    }
    assert departures.keys() == {"local_visits", "distant_visits", "transmission_scale", "shedding_duration"}
    start = {"introductions": 10, "introduction_day": 150}
    pd.testing.assert_frame_equal(
        rebuilt.line_list(start, rng()), printed.line_list(start | departures, rng())
    )
    assert rebuilt.simulate(start, rng())["infections"] < printed.simulate(start, rng())["infections"]


def test_local_visits_scales_both_kinds_of_visit():
    model, apart = few_districts(), {"visits_within": 1.0, "visits_outside": 0.25}
    together = {"local_visits": 0.5, "visits_within": 2, "visits_outside": 0.5}
    pd.testing.assert_frame_equal(*(model.line_list(EVERYONE | each, rng()) for each in (apart, together)))


def test_a_run_can_stop_early(town):
    whole, stopped = (town.simulate(EVERYONE | {"stop_at": people}, rng()) for people in (0, 2000))
    assert 2000 <= stopped["people_infected"] < whole["people_infected"] / 2 and not stopped["extinct"]
    assert stopped["days_to_third_case"] == whole["days_to_third_case"]
    month = town.simulate(EVERYONE | {"stop_after": 30}, rng())
    assert (month["duration"], month["days_to_last_infection"], month["extinct"]) == (30, 30, 0)
    assert (month["weekly_prevalence"][:5] == whole["weekly_prevalence"][:5]).all()


def test_a_small_outbreak_works_out_only_its_own_surroundings():
    model = Amish(people=40_000, max_years=3, source="Holmes")
    world = model._layout(model._checked_parameters({})).world
    before = world.now[0]["tick"]
    model.simulate({"generations": 1}, rng())
    assert 0 < np.mean((world.homes["tick"] > before) & (world.homes["bookings"] != UNBOOKED)) < 0.05
