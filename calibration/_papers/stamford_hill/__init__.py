"""SARS-CoV-2 among the people and places of Stamford Hill (Waites et al. 2022).

The survey's network is confidential. Without it, the rates are calibrated on a synthetic network to what is
public, and the paper's fitting method is tried on a serosurvey simulated from those rates. With it, the
paper's method is run on the real serosurvey.
"""

from calibration._papers import Reproduction, Session
from calibration._papers.opening import Main, Opening
from calibration._papers.stamford_hill import assumptions, method, outbreak, public, tables
from calibration._papers.stamford_hill.setup import SETTINGS, Setup

PARTS = ("method", "tables", "outbreak", "assumptions")
STUDIES = ("stamford-hill", "stamford-hill-survey")
DATA = {"network": "The survey's network as GraphML, in place of the synthetic one"}

_SYNTHETIC = (
    "The real network of people and places is confidential, so ours is synthetic. Its rates are tuned to the paper's "
    "shares and the survey's totals, and are not estimates for the real community. The test is what happens when large "
    "places are split up. If you hold the real network, pass it with --data network=FILE."
)
_MAIN = [
    *(
        Main(f"Share of infections: {name}", f"Table 3, 99% size: {name}, transmission activity", "{:.1f}%")
        for name in SETTINGS.values()
    ),
    *(
        Main(
            f"Share in places of worship, with the largest {100 - percentile}% split",
            f"Table 2, percentile {percentile}: place of worship, transmission activity",
            "{:.1f}%",
        )
        for percentile in (80, 60, 40)
    ),
    Main("People infected", "seroprevalence overall", "{:.0f}%"),
    Main("Men infected, against all surveyed adults", "seroprevalence of men", "{:.0f}%"),
]


def opening(session: Session) -> Opening:
    network = session.data.get("network")
    return Opening(
        "Where did people catch SARS-CoV-2 in a strictly Orthodox Jewish community in London, and would smaller "
        "schools or places of worship have changed that? (Waites et al. 2022)",
        f"The rates are fitted by the paper's method to the serosurvey in {network.name}."
        if network
        else _SYNTHETIC,
        "predicts no change: it copies the paper's figures for the almost unchanged network into every scenario",
        _MAIN,
    )


def run(session: Session) -> Reproduction:
    setup = Setup(session)
    fit = public.calibrate(setup) if setup.synthetic else method.fit_given(setup)
    made = Reproduction(fit=fit) + public.seroprevalence(setup, fit)
    if "tables" in session.parts:
        made += tables.predict(setup, fit)
    if "method" in session.parts:
        made += (
            method.recover(setup, fit)
            if setup.synthetic
            else method.describe(setup, fit, setup.network.survey(), truth=None)
        )
    if "outbreak" in session.parts:
        made += outbreak.describe(setup, fit)
    if "assumptions" in session.parts and setup.synthetic:
        made += assumptions.vary(setup, fit)
    return made
