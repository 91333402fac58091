"""The population against the paper's checks, and the reproduction number (Figure A7)."""

import math
from collections.abc import Mapping
from functools import partial

import numpy as np
import pandas as pd

from calibration._papers import Reproduction
from calibration._papers.amish import figures
from calibration._papers.amish.inputs import FIRST_GENERATION, R0, Inputs
from calibration._papers.amish.table_2 import in_group, reference
from calibration._papers.studies import template_priors
from results._internal import Section

_GROUP = "the population and R0"
DAYS = [30, 120, 212, 300]  # The paper does not name its four. These are winter, spring, the peak and autumn.


def population(inputs: Inputs) -> Reproduction:
    """Score the synthetic population against the paper's checks."""
    census = inputs.model().census()
    first, last = census.iloc[0], census.iloc[-1]
    doubling = math.log(2) * (last["year"] - first["year"]) / math.log(last["people"] / first["people"])
    short = "Filling stops 7 short of each district's size, as published, and the last household adds less."
    fertile = "The printed 7.1 births a family give faster growth. With one birth fewer, it is 22 years."
    people = first["people"]
    household, young = people / first["households"], first["under_16"] / people
    error = inputs.districts["people"].std() * math.sqrt(first["districts"])
    rows = [  # The null has the same people.
        reference("people", 276_000, rounding=500, cause=short, baseline=people).within_monte_carlo_error(
            people, error
        ),
        *(
            reference(name, theirs, rounding=rounding, baseline=ours).within_monte_carlo_error(ours, 0)
            for name, theirs, rounding, ours in (
                ("people in a household", 6.7, 0.05, household),
                ("infants and children", 0.47, 0.005, young),
            )
        ),
        reference("years to double", 21.5, cause=fertile, baseline=doubling).within_published_interval(
            doubling, 20, 23
        ),
    ]
    text = "The synthetic population on 1 January, and the events of each year. Runs start in the first year."
    return Reproduction(
        in_group(_GROUP, rows), [Section("The population", text, table=census)], {"census": census}
    )


def reproduction_number(inputs: Inputs) -> Reproduction:
    variants: dict[str, Mapping[str, float]] = {
        "published probability": FIRST_GENERATION,
        "published probability, with competition": FIRST_GENERATION | {"generations": 3},
        "calibrated to R0 = 5": FIRST_GENERATION | {"transmission_scale": inputs.r0_scale},
    }
    days = sorted({*DAYS, *range(15, 365, 30)})
    curves = []
    for name, params in variants.items():
        found = inputs.session.simulate(
            f"R0, {name}",
            inputs.model(),
            params,
            runs=inputs.size(200, 20),
            outputs=["secondary_infections"],
            points={"introduction_day": days},
            common=False,
        )["secondary_infections"]
        error = found.std(axis=1, ddof=1) / math.sqrt(found.shape[1])
        curves.append(pd.DataFrame({"variant": name, "day": days, "r0": found.mean(axis=1), "error": error}))
    table = pd.concat(curves, ignore_index=True)
    monthly = table[~table["day"].isin(DAYS)].groupby("variant")
    yearly = monthly["r0"].mean()
    errors = monthly["error"].agg(lambda each: np.hypot.reduce(each) / len(each))
    as_published, competing, calibrated = variants

    scale = inputs.r0_fit.parameters["transmission_scale"]
    least, most = template_priors("amish-transmission")["transmission_scale"].bounds
    cause = "The calibration counts R0 without competition. With it, the published probability gives about 5."
    r0 = partial(reference, published=R0, rounding=0.5, cause="", baseline=0)
    rows = [
        r0("yearly mean R0, calibrated", role="fitted").within_monte_carlo_error(
            yearly[calibrated], errors[calibrated]
        ),
        r0("yearly mean R0 at the published probability, with competition").within_monte_carlo_error(
            yearly[competing], errors[competing]
        ),
        *(
            reference(
                f"transmission probability for R0 = 5, {name}", value, rounding=5e-5, cause=cause
            ).within_our_interval(
                *(value * scale[end] for end in ("estimate", "low", "high")),
                prior=(value * least, value * most),
            )
            for name, value in (("middle", 0.0068), ("amplitude", 0.0028))
        ),
    ]
    rows[-1] = rows[-1].uncounted("one fitted multiple gives both the middle and the amplitude.")
    rows = in_group(_GROUP, rows)
    finding = (
        "At the paper's chance of transmission, 0.0068 in half an hour of contact, the yearly mean R0 is "
        f"{yearly[as_published]:.1f}. An R0 of 5 needs {0.0068 * scale['estimate']:.4f}, with an amplitude of "
        f"{0.0028 * scale['estimate']:.4f}."
    )
    text = (
        f"{finding} R0 counts the infections by one person in a fully susceptible population, with nobody else "
        f"transmitting. If the next two generations compete for the same housemates it is {yearly[competing]:.1f}. "
        "The dots are four days of the year, with 95% intervals, and the lines join the middles of the months."
    )
    section = Section("R0 through the year (Figure A7)", text, figures.reproduction_number(table, DAYS))
    return Reproduction(rows, [section], {"r0": table}, [finding])
