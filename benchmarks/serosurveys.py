"""Fits published serosurveys and a household study with two traits, and times a survey of 100,000 people.

    python -m benchmarks.serosurveys [--studies FOLDER] [--people 100000]

FOLDER holds the files that docs/models/catalytic.md and docs/households.md name.
"""

import argparse
import resource
import sys
import tempfile
import time
from collections.abc import Sequence
from pathlib import Path
from typing import Any

import numpy as np
import pandas as pd

import hearthfit
from calibration._commands.fit import run_fit
from calibration._commands.run import RunOptions
from calibration._studies.file import read_study
from calibration._studies.templates import write_survey_study
from hearthfit.catalytic import Catalytic

RUN: dict[str, Any] = {"jobs": 1, "progress": False}
FORCE = hearthfit.LogNormal(-4, 2)


def show(title: str, result: hearthfit.Result, references: dict[str, str]) -> None:
    print(title)
    for name, found in result.parameters.items():
        ours = "{estimate:.4g} ({low:.4g} to {high:.4g})".format(**found)
        print(f"  {name:18} {ours:36} {references.get(name, '')}")
    if "log_evidence" in result.info:
        print(f"  log evidence {result.info['log_evidence']:.1f}")
    print(
        *(f"  failed: {check['id']}\n" for check in result.info["checks"] if check["outcome"] == "failed"),
        sep="",
    )


def farrington(file: Path) -> hearthfit.Result:
    """Fit Farrington's (1990) force, (alpha a - gamma) exp(-beta a) + gamma, as its mean from each age to the next."""
    ages = np.append(0, np.unique(pd.read_csv(file)["age"]))
    model = Catalytic(file, age_breaks=ages[1:-1].tolist())

    def score(alpha: float, beta: float, gamma: float) -> dict[str, float]:
        decay = np.exp(-beta * ages)
        hazard = (alpha / beta - gamma) * (1 - decay) / beta - alpha / beta * ages * decay + gamma * ages
        forces = np.diff(hazard) / np.diff(ages)
        return {"score": model.log_likelihood({f"force[{at}]": each for at, each in enumerate(forces)})}

    priors = dict.fromkeys(("alpha", "beta", "gamma"), hearthfit.LogUniform(0.001, 1))
    target = hearthfit.Target("score", compare="log-likelihood")
    return hearthfit.fit(score, priors, target, method="mle", starts=4, **RUN)


def studies(folder: Path) -> None:
    model = Catalytic(folder / "serosurvey-hepatitis-a-bulgaria-1964.csv")
    result = hearthfit.fit(model, {"force": FORCE}, method="mle", **RUN)
    show("Hepatitis A, constant", result, {"force": "reference 0.0505 (0.0459 to 0.0555)"})

    result = farrington(folder / "serosurvey-rubella-uk-1986.csv")
    references = {"alpha": "reference 0.0703", "beta": "reference 0.202", "gamma": "reference 0.0367"}
    show("Rubella, Farrington's curve", result, references)

    chagas: dict[str, Any] = {
        "survey": folder / "serosurvey-chagas-colombia-2012.csv",
        "columns": {"age": "age_min"},
    }
    result = hearthfit.fit(Catalytic(**chagas), {"force": FORCE}, method="mle", **RUN)
    show("Chagas, constant", result, {"force": "reference 0.00385 (0.00292 to 0.00495)"})
    for breaks in ([], [1972, 1992]):
        force = hearthfit.Vector(FORCE, len(breaks) + 1) if breaks else FORCE
        result = hearthfit.fit(
            Catalytic(**chagas, year_breaks=breaks), {"force": force}, method="tempering", **RUN
        )
        show(f"Chagas, year_breaks = {breaks}", result, {})

    with tempfile.TemporaryDirectory() as place:
        survey = folder / "households-pandemic-influenza.csv"
        (study, _), _ = write_survey_study("households", Path(place), survey, None)
        study.write_text(study.read_text().replace('method = "tempering"', 'method = "mle"'))
        result = run_fit(read_study(study), RunOptions(**RUN))
    references = {"beta_household": "0.111", "ratio_child": "2.654", "ratio_vaccinated": "0.318"}
    show(
        "Households, as init writes them",
        result,
        {name: f"reference {each}" for name, each in references.items()},
    )


def large(people: int) -> None:
    """CPU time from the file to the result, beside pandas' reading and one search of the same likelihood by scipy."""
    from scipy.optimize import minimize_scalar

    rng = np.random.default_rng(1)
    days = rng.integers(365, 80 * 365, people)
    positive = rng.random(people) < -np.expm1(-0.05 * days / 365.25)
    hearthfit.fit(
        Catalytic(pd.DataFrame({"age": 5, "positive": [0, 1]})), {"force": FORCE}, method="mle", **RUN
    )
    for title, ages in {"whole years": np.round(days / 365.25), "days": days / 365.25}.items():
        with tempfile.TemporaryDirectory() as place:
            file = Path(place) / "people.csv"
            pd.DataFrame({"age": ages, "positive": positive * 1}).to_csv(file, index=False)
            began = time.process_time()
            age, seen = pd.read_csv(file).to_numpy().T

            def deviance(force: float, age: Any = age, seen: Any = seen) -> float:
                return float(force * age[seen == 0].sum() - np.log(-np.expm1(-force * age[seen == 1])).sum())

            best = minimize_scalar(deviance, bounds=(0.001, 1), method="bounded", options={"xatol": 1e-8}).x
            peer = time.process_time() - began
            for method in ("mle", "tempering"):
                began = time.process_time()
                result = hearthfit.fit(Catalytic(file), {"force": FORCE}, method=method, **RUN)
                spent = time.process_time() - began
                print(
                    f"{people:,} people aged in {title}, {method}: {spent:.1f} s, {spent / peer:.0f} times scipy's "
                    f"bare maximum; force {result.parameters['force']['estimate']:.5f} beside {best:.5f}"
                )
    print(f"Peak memory: {resource.getrusage(resource.RUSAGE_SELF).ru_maxrss / 1024:.0f} MB")


def main(given: Sequence[str] = ()) -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--studies", type=Path, metavar="FOLDER")
    parser.add_argument("--people", type=int, default=100_000)
    arguments = parser.parse_args(given)
    if arguments.studies:
        studies(arguments.studies)
    else:
        large(arguments.people)


if __name__ == "__main__":
    main(sys.argv[1:])
