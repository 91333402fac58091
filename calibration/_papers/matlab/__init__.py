"""Households, immunity and Sabin 2 transmission in Matlab, Bangladesh.

Every calibration in the supplement to Famulare, Wong et al., PLoS Comput Biol (2021). Six parts score
the paper under its authors' conventions, each from the published values. The seventh redoes them as one chain with
true ages. So every part gives the same result by itself.
"""

from calibration._papers import Reproduction, Session
from calibration._papers.matlab import cessation, chain, fertility, households, immunity, trial, vital
from calibration._papers.opening import Main, Opening

_PARTS = {
    "vital-rates": vital.run,
    "fertility": fertility.run,
    "households": households.run,
    "immunity": immunity.run,
    "trial": trial.run,
    "cessation": cessation.run,
    "chain": chain.run,
}
PARTS = tuple(_PARTS)
STUDIES = tuple(
    f"matlab-{fit}" for fit in ("fertility", "households", "boosting", "challenge", "exposure", "trial")
)
_PLACES = {
    "household": "at home",
    "bari": "in the bari",
    "village": "in the village",
    "region": "between villages",
}
_MAIN = [
    *(
        Main(
            f"Infections passed on in the trial, {where}", f"infections at the level of the {level}", "{:.0f}"
        )
        for level, where in _PLACES.items()
    ),
    *(
        Main(f"Daily contacts {_PLACES[level]}, refitted", f"beta_{level} at 1.25e-06 g")
        for level in ("bari", "village", "region")
    ),
    Main("Micrograms of stool in a contact, refitted", "grams a contact", scale=1e6),
    Main(
        "Dosed infants who shed in the trial's first week",
        "shedding in the trial, cohort 1, week 1",
        "{:.0%}",
    ),
    Main(
        "Wild importations that take off, 5 years on", "large outbreaks from one importation: wild", "{:.0%}"
    ),
]


def opening(session: Session) -> Opening:
    return Opening(
        "How does the virus in oral polio vaccine spread through homes and villages, and could it last once "
        "vaccination stops? (Famulare, Wong et al. 2021)",
        "We rebuilt the villages, whose households cluster in compounds called baris, and repeated each "
        "calibration on the real surveys and vaccine trial. We follow the authors' released model, which has ages "
        "in whole years and half the paper's stool in a contact. We chose that because the counts of infections "
        "then agree, so they are no blind test.",
        "has no transmission, and its population is not fitted",
        _MAIN,
    )


def run(session: Session) -> Reproduction:
    return sum((_PARTS[part](session) for part in session.parts), Reproduction())
