"""The month of introduction; then, beyond the paper, sensitivity and a response. All use the reconstruction."""

import numpy as np
import pandas as pd
from numpy.typing import NDArray

from calibration._papers import Reproduction
from calibration._papers.amish import figures
from calibration._papers.amish.inputs import Inputs
from calibration._papers.amish.table_2 import NO_TRANSMISSION, claim, mean_and_error, reference
from priors import Uniform
from priors.published.amish import ASSUMED, DERIVED_FACTORS
from results._internal import Section

MID_MONTHS = [15, 46, 74, 105, 135, 166, 196, 227, 258, 288, 319, 349]
MAY_DAY = 121
_WINTER, _WARM = [11, 0, 1], [3, 4, 5, 6, 7]


def months(inputs: Inputs) -> Reproduction:
    runs, null = (
        inputs.session.simulate(
            label,
            inputs.holmes,
            params,
            runs=inputs.size(100, 4),
            outputs=["fraction_infected", "people_infected"],
            points={"introduction_day": MID_MONTHS},
            common=False,
        )
        for label, params in (
            ("Holmes by month", inputs.reconstruction.params),
            ("Holmes by month, no transmission", NO_TRANSMISSION),
        )
    )
    infected = runs["fraction_infected"]
    note = (
        f"Mean fractions infected: {infected[_WINTER].mean():.3f} from December to February, "
        f"{infected[_WARM].mean():.3f} from April to August."
    )
    less = reference(
        "reconstructed, Holmes: winter introductions infect fewer", 1, note=note, group="reconstructed"
    )
    row = claim(less, *(_fewer_in_winter(each["people_infected"]) for each in (runs, null)))
    text = f"Low/low introductions on the 15th into the middle of Holmes, in the reconstruction. {note}"
    table = pd.DataFrame(
        {"month": np.repeat(np.arange(1, 13), infected.shape[1]), "fraction_infected": infected.ravel()}
    )
    return Reproduction(
        [row],
        [Section("The month of introduction (Figure 5)", text, figures.months(infected))],
        {"months": table},
    )


def _fewer_in_winter(infected: NDArray[np.int64]) -> bool:
    (winter, winter_error), (warm, warm_error) = (
        mean_and_error(infected[m].ravel()) for m in (_WINTER, _WARM)
    )
    return bool(warm - winter > 1.96 * np.hypot(winter_error, warm_error))


def morris(inputs: Inputs) -> Reproduction:
    """Screen the inputs by Morris's method. Ten are infected at first, so extinction does not drown the effects."""
    derived = inputs.reconstruction.params
    ranges = ASSUMED | {
        name: Uniform(derived[name] / factor, derived[name] * factor)
        for name, factor in DERIVED_FACTORS.items()
    }
    result = inputs.session.sweep(
        "Morris",
        inputs.holmes,
        {**derived, **ranges, "introduction_day": MAY_DAY, "introductions": 10},
        design="morris",
        points=inputs.size(8, 2),
        replicates=inputs.size(2, 1),
        outputs=["cases", "fraction_infected"],
    )
    indices = result.tables["sensitivity"]
    assert isinstance(indices, pd.DataFrame)
    leading = indices[indices["output"] == "fraction_infected"]["parameter"].tolist()[:3]
    finding = f"Of the inputs that we assumed or tuned, {', '.join(leading)} move an outbreak's size most."
    text = (
        f"{finding} Ten people are infected in Holmes on 1 May, at low/low. Bars are Morris's mean absolute effects "
        "over each input's range, with 95% intervals. The smallest bars show the level of the simulation's noise."
    )
    table = pd.DataFrame(
        [(name, *prior.bounds) for name, prior in ranges.items()], columns=["input", "from", "to"]
    )
    return Reproduction(
        [],
        [Section("Which inputs matter", text, figures.morris(indices), table)],
        {"sensitivity": indices},
        [finding],
    )


def response(inputs: Inputs) -> Reproduction:
    points = pd.DataFrame(
        [(0, 0), *((cut, delay) for delay in (0, 30) for cut in (0.5, 0.9, 1.0))],
        columns=["contact_reduction", "response_delay"],
    )
    found = inputs.session.simulate(
        "response",
        inputs.holmes,
        inputs.reconstruction.params | {"introduction_day": MAY_DAY},
        runs=inputs.size(60, 4),
        outputs=["cases", "districts_infected"],
        points={str(name): column.tolist() for name, column in points.items()},
    )
    for name, values in found.items():
        points[[name, f"{name}_error"]] = [mean_and_error(each) for each in values]
    cases = points[points["response_delay"] == 0].set_index("contact_reduction")["cases"]
    finding = (
        f"In the reconstruction, an introduction into the Holmes settlement on 1 May gives {cases[0]:.0f} cases on "
        f"average. Halving trips between districts from the first case on leaves {cases[0.5]:.0f}, and cutting them "
        f"by 90% leaves {cases[0.9]:.0f}."
    )
    text = f"{finding} The paper recommends this measure but does not simulate it. "
    text += "The runs are low/low, in the reconstruction, and the bars are 95% intervals."
    section = Section("Reducing contact between districts", text, figures.response(points))
    return Reproduction([], [section], {"response": points}, [finding])
