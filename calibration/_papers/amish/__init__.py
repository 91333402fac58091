"""Poliovirus among the North American Amish (Kisjes et al. 2014).

Two variants are scored: the model as printed, and a reconstruction that the recipe derives step by step.
"""

from calibration._papers import Reproduction, Session
from calibration._papers.amish import as_printed, basics, experiments, main_experiment, montana
from calibration._papers.amish.inputs import Inputs
from calibration._papers.opening import Main, Opening

_PARTS = {
    "population": basics.population,
    "r0": basics.reproduction_number,
    "prediction": as_printed.main_experiment,
    "fitted": main_experiment.reconstructed,
    "months": experiments.months,
    "morris": experiments.morris,
    "response": experiments.response,
    "montana": montana.montana,  # Last, since its many populations push the large one out of the cache.
}
PARTS = tuple(_PARTS)
STUDIES = ("amish-transmission", "amish-table-2")
DATA = {"districts": "A table of districts or settlements, in place of the synthetic map"}
_MAIN = [
    Main("Low immunity: runs with no paralysis", "low/low: runs with no case", "{:.0%}"),
    Main("Low immunity: mean cases of paralysis", "low/low: cases, mean", "{:.0f}"),
    Main("Low immunity: largest share infected", "low/low: fraction infected, most", "{:.0%}"),
    Main("More children vaccinated: no paralysis", "low/high: runs with no case", "{:.0%}"),
    Main("More adults immune: no paralysis", "high/low: runs with no case", "{:.0%}"),
    Main("Both: no paralysis", "high/high: runs with no case", "{:.1%}"),
]


def opening(session: Session) -> Opening:
    synthetic = (
        f"The districts are those of {session.data['districts'].name}, and the people in them are synthetic."
        if "districts" in session.data
        else "The map and the people are synthetic, since the paper's are not public."
    )
    return Opening(
        "If poliovirus reached the Amish, many of whom are not vaccinated, how far would it spread? (Kisjes et al. "
        "2014)",
        "We introduced the virus many times, into the model as the paper prints it and into a reconstruction with four "
        f"inputs tuned to the paper's results at low immunity. {synthetic}",
        "has no transmission",
        _MAIN,
        columns={variant: f"{variant}, " for variant in (as_printed.VARIANT, main_experiment.VARIANT)},
    )


def run(session: Session) -> Reproduction:
    inputs = Inputs(session)
    return sum((_PARTS[part](inputs) for part in session.parts), Reproduction())
