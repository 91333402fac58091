import numpy as np
import pandas as pd
import pytest

from simulators.amish import Amish
from simulators.amish._demography import Customs
from simulators.amish._enums import ROLES_PER_AGE, Job, Office, Organiser
from simulators.amish._map import split_size, states, synthetic_settlements
from simulators.amish._outputs import _TRADESMAN
from targets.published import amish as published


@pytest.fixture(scope="module")
def model():
    return Amish(people=40_000, max_years=3)


def living(population, day):
    stays = pd.DataFrame(population.stays).query("start <= @day < end")
    person = stays["person"].to_numpy()
    return stays.assign(
        age=(day - stays["born"]) / 365,
        male=population.people["male"][person],
        job=population.people["job"][person],
        district=population.homes["district"][stays["home"]],
    )


def test_the_synthetic_map_has_the_districts_of_table_a1():
    settlements = pd.DataFrame(synthetic_settlements(published.PEOPLE, 1))
    by_state = settlements.groupby("state")["districts"].sum()
    assert by_state.to_dict() == {name: state.districts for name, state in states().items()}
    assert by_state.sum() == 2007
    assert len(settlements) > 450 and (settlements["districts"] == 1).mean() > 0.5


def test_districts_and_households_have_the_published_sizes(model):
    districts, census = model.district_table(), model.census().iloc[0]
    assert districts["people"].mean() == pytest.approx(published.PEOPLE / 2007, rel=0.04)
    relative = districts["people"] / districts["state"].map(split_size)
    assert (relative < 0.65).sum() > 2 * (relative > 0.85).sum()  # Figure A1.
    assert census["people"] / census["households"] == pytest.approx(6.7, abs=0.2)
    shares = districts["conservatism"].value_counts(normalize=True)
    assert shares[["high", "medium", "low"]].tolist() == pytest.approx([0.3, 0.35, 0.35], abs=0.01)
    holmes = districts.query("settlement == 'Holmes'")["conservatism"]
    assert holmes.value_counts(normalize=True).max() > 0.7


def test_tradesmen_are_the_share_of_the_people_that_appendix_a3_gives(model):
    people = living(model._population, 0)
    ages = np.searchsorted([5, 14, 16, 21, 65], people["age"], side="right")
    assert _TRADESMAN[ages * ROLES_PER_AGE + people["traits"]].mean() == pytest.approx(0.13, abs=0.01)


def test_the_census_balances_and_grows(model):
    census = model.census()
    change = census["births"] - census["deaths"] - census["leavers"]
    assert census["people"].diff().dropna().tolist() == change[:-1].tolist()
    assert (change / census["people"]).between(0.03, 0.042).all()
    assert census["districts"].iloc[-1] > 1.05 * census["districts"].iloc[0]
    turning_16 = living(model._population, 0)["age"].between(12, 16).sum()
    assert census["leavers"].sum() / turning_16 == pytest.approx(0.15, abs=0.02)


@pytest.mark.slow
def test_one_birth_fewer_slows_the_doubling_to_the_published_pace(model):
    childless, _, *others = Customs().family_sizes
    smaller = Amish(people=40_000, max_years=3, family_sizes=[childless, *others])
    usual, slower = (3 / np.log2(each.census()["people"]).diff(3).iloc[-1] for each in (model, smaller))
    assert usual < 20 < slower < 23


@pytest.mark.parametrize("day", [0, 700, 1400])
def test_households_and_districts_keep_their_rules(model, day):
    population = model._population
    people = living(population, day)
    assert people["person"].is_unique
    households = people.groupby("home")
    assert households.size().min() >= 2 and households["age"].max().min() >= 16
    infants = people.query("age < 5")
    assert (people.set_index("person").loc[infants["carer"], "home"].to_numpy() == infants["home"]).all()
    offices = pd.crosstab(people["district"], people["office"])
    assert (offices[Office.BISHOP] == 1).all() and (offices[Office.MINISTER] == 2).all()
    homes = pd.DataFrame(population.homes).loc[households.size().index]
    assert (
        not homes.duplicated(["district", "x", "y"]).any() and homes[["x", "y"]].stack().between(0, 10).all()
    )
    amenities = population.districts["amenities"][homes["district"]]
    assert not (amenities == homes[["x", "y"]].to_numpy()[:, None]).all(axis=2).any()
    jobs = people.query("male")["job"].value_counts(normalize=True)
    assert jobs[[Job.FARMER, Job.SHOPKEEPER, Job.LABOURER]].tolist() == pytest.approx(
        [0.5, 0.25, 0.25], abs=0.015
    )


def test_the_youngest_son_stays_and_his_brothers_move_out(model):
    stays = pd.DataFrame(model._population.stays)
    after = stays.iloc[stays["next"]].set_axis(stays.index)
    male = model._population.people["male"][stays["person"]]
    grooms = male & (stays["next"] >= 0) & (stays["spouse"] < 0) & (after["spouse"] >= 0)
    assert 0.25 < (stays["home"] == after["home"])[grooms].mean() < 0.38  # Appendix A1.2: roughly 32%.
    born = model._population.people["born"]
    brides = born[after["spouse"][grooms]]
    assert set(brides // 365 - stays["born"][grooms] // 365) == {0, 1, 2}
    assert np.mean(after["start"][grooms] - brides) / 365 == pytest.approx(22, abs=1)


def test_weddings_keep_to_their_months_days_and_distance(model):
    population = model._population
    weddings = pd.DataFrame(population.ceremonies).query(f"organiser == {Organiser.MARRIAGE.value}")
    assert set((weddings["day"] + population.first_weekday) % 7) == {1, 3}
    months = pd.to_datetime(weddings["day"] % 365, unit="D").dt.month
    expected = np.array(published.WEDDINGS_BY_MONTH) / 101 * len(months)
    assert (np.abs(np.bincount(months, minlength=13)[1:] - expected) < 3.5 * np.sqrt(expected)).all()
    points = population.districts["point"]
    km = np.linalg.norm(points[weddings["district"]] - points[weddings["brides_district"]], axis=1)
    assert 0 < km.max() <= 50


def test_three_splits_in_four_stay_in_the_settlement(model):
    districts = model._population.districts
    new = np.flatnonzero(districts["parent"] >= 0)
    parents = districts["parent"][new]
    km = np.linalg.norm(districts["point"][new] - districts["point"][parents], axis=1)
    assert len(new) > 30 and 0.55 < np.mean(km < 10.1) < 0.92
    assert not ((km > 10.1) & (km < 49)).any()
    mindsets = model._population.mindsets(0.3, 0.35)
    assert (mindsets[new] == mindsets[parents]).all()
