"""The authors' conventions and true ages, each with the rates of transmission that were fitted under it."""

import math
from collections.abc import Mapping
from dataclasses import replace
from typing import NamedTuple

from simulators import _option_checks as options
from simulators.bangladesh._parameters import DOSE, MASS_ACTION, MULTISCALE, Table, defaults

MIXING = {"multiscale": MULTISCALE | DOSE, "mass-action": MASS_ACTION | DOSE}
PUBLISHED_RATES = defaults(MULTISCALE | MASS_ACTION)
AUTHORS_BARIS = {"bari_limit": 56.0}  # Gives baris of about 34 people, as in the authors' release.


class Conventions(NamedTuple):
    """What the option `conventions` decides."""

    rates: Mapping[str, float]
    population: Mapping[str, float]
    whole_years: bool = False  # Ages are rounded down on the first day, so infants shed as the newborn do.
    dosed_under: int = 5  # Years of age.
    naive_seeds: bool = False
    parity_at_last_age: bool = False  # Of each age group, in the fertility model.
    # The rest are fitted: they were inferred from the authors' plots of campaigns and importations.
    reachable: float = math.inf  # The most children whom a campaign can reach, for each person in the census.
    repeats_in_year_0: bool = False  # Recipients are drawn with replacement.
    imported_under: int = 1  # Years of age.

    def parameters(self, mixing: str) -> Table:
        """Those of one kind of mixing, with these rates as their defaults."""
        table = MIXING[options.choice("mixing", mixing, MIXING)]
        return {
            name: replace(each, default=self.rates.get(name, each.default)) for name, each in table.items()
        }


CONVENTIONS = {
    "authors": Conventions(
        PUBLISHED_RATES,
        AUTHORS_BARIS,
        whole_years=True,
        dosed_under=6,
        naive_seeds=True,
        parity_at_last_age=True,
        reachable=8100 / 77_700,
        repeats_in_year_0=True,
        imported_under=2,
    ),
    # From `hearthfit reproduce matlab --part chain`, on the default population.
    "true-ages": Conventions({"beta_bari": 24, "beta_village": 6.3, "beta_region": 2.4, "beta": 22}, {}),
}
_UNSTATED = Conventions(PUBLISHED_RATES, {})  # Programs written for release 0.1.0 get this mixture.


def conventions_named(name: str | None) -> Conventions:
    return _UNSTATED if name is None else CONVENTIONS[options.choice("conventions", name, CONVENTIONS)]


def mismatch(conventions: Conventions, fixed: Mapping[str, float]) -> list[str]:
    """A warning if true ages are run at rates that were fitted with whole-year ages."""
    borrowed = [
        f"{name} = {fixed[name]:g}"
        for name in CONVENTIONS["true-ages"].rates
        if fixed.get(name) == PUBLISHED_RATES[name]
    ]
    if conventions.whole_years or not borrowed or fixed.get("dose") == 0:
        return []
    return [
        f"This run mixes true ages with the authors' rates ({', '.join(borrowed)}). Those were fitted with ages in "
        "whole years, under which infants shed more, so the mixture understates transmission and outbreaks. "
        'For a consistent pair, set the option conventions to "true-ages" or "authors", and leave the rates unset.'
    ]
