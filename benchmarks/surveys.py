"""Fits under a sampling design: beside R's survey package, over simulated samples, and at 100,000 people.

Name any of `reference`, `coverage` and `scale` to run only those. The first and last need Rscript with survey.
"""

import json
import os
import subprocess
import sys
import tempfile
from pathlib import Path
from typing import Any

import joblib
import numpy as np
import pandas as pd
from scipy.special import expit, logit

from calibration import fit
from priors import LogUniform, Normal, Uniform
from targets import Target

SAMPLES = 300
QUIET: dict[str, Any] = {"jobs": 1, "progress": False}
DESIGN = {"weights": "w", "clusters": "psu", "strata": "region"}

_REFERENCE = """
suppressMessages(library(survey)); data(nhanes); data(api)
for (name in c("nhanes", "apistrat", "apiclus1")) write.csv(get(name), paste0(name, ".csv"), na = "")
wald <- function(name, model, design) {
  margin <- qt(0.975, degf(design)) * SE(model)
  data.frame(case = name, estimate = coef(model), se = as.vector(SE(model)), width = 2 * as.vector(margin))
}
people <- svydesign(~SDMVPSU, strata = ~SDMVSTRA, weights = ~WTMEC2YR, nest = TRUE, data = nhanes)
people <- subset(people, !is.na(HI_CHOL))
schools <- svydesign(~1, strata = ~stype, weights = ~pw, data = apistrat)
districts <- svydesign(~dnum, weights = ~pw, data = apiclus1)
sera <- svydesign(~psu, strata = ~region, weights = ~w, data = read.csv("sera.csv"))
risk <- HI_CHOL ~ I(RIAGENDR == 2) + I(agecat %in% c("(39,59]", "(59,Inf]"))
write.csv(rbind(
  wald("nhanes, share", svymean(~HI_CHOL, people), people),
  wald("nhanes, logistic", svyglm(risk, people, family = quasibinomial), people),
  wald("apistrat, linear", svyglm(api00 ~ ell + meals, schools), schools),
  wald("apiclus1, linear", svyglm(api00 ~ ell + meals, districts), districts),
  wald("serosurvey", svyglm(positive ~ offset(log(age)), sera, family = quasibinomial("cloglog")), sera)
), "reference.csv")
"""
_SVYGLM = """
suppressMessages(library(survey)); rows <- read.csv("people.csv")
took <- system.time({
  design <- svydesign(~psu, strata = ~region, weights = ~w, data = rows)
  model <- svyglm(positive ~ age, design, family = quasibinomial)
})
cat(took[["user.self"]] + took[["sys.self"]], coef(model)[[2]], SE(model)[[2]])
"""
_MODEL = """
import numpy as np

def simulate(a, b, age):
    return {"positive": 1 / (1 + np.exp(-a - b * age))}
"""
_STUDY = """
[simulator]
use = "model.py:simulate"
[priors]
a = { dist = "uniform", low = -5, high = 5 }
b = { dist = "uniform", low = -0.2, high = 0.2 }
[[targets]]
data = "people.csv"
output = "positive"
compare = "binomial"
trials = 1
inputs = ["age"]
sampling = { weights = "w", clusters = "psu", strata = "region" }
[fit]
method = "mle"
"""


def serosurvey(people: int, clusters: int, seed: int = 1) -> pd.DataFrame:
    """Synthetic: ten regions whose weights go with their force of infection, and clusters that differ in it."""
    rng = np.random.default_rng(seed)
    psu, age = np.arange(people) % clusters, rng.integers(1, 60, people)
    region = psu % 10
    force = 0.02 * np.exp(region / 10 + rng.normal(0, 0.3, clusters)[psu])
    weight = ((1 + region / 3) * rng.uniform(0.5, 1.5, people)).round(4)
    positive = rng.binomial(1, -np.expm1(-force * age))
    return pd.DataFrame({"age": age, "positive": positive, "w": weight, "psu": psu, "region": region})


def _cases(folder: Path) -> dict[str, tuple[Any, dict[str, Any], dict[str, Any]]]:
    """Each simulator, its priors with the coefficients first, and the rest of its study."""
    nhanes = pd.read_csv(folder / "nhanes.csv")
    nhanes = nhanes.assign(female=nhanes.RIAGENDR == 2, older=nhanes.agecat.isin(["(39,59]", "(59,Inf]"]))
    design = {"weights": "WTMEC2YR", "clusters": "SDMVPSU", "strata": "SDMVSTRA"}
    people = Target("HI_CHOL", nhanes, "binomial", trials=1, inputs=["female", "older"], sampling=design)
    line = {"a": Uniform(0, 2000), "b": Uniform(-20, 20), "c": Uniform(-20, 20), "sd": LogUniform(10, 500)}

    def schools(name: str, sampling: dict[str, str]) -> tuple[Any, dict[str, Any], dict[str, Any]]:
        rows = pd.read_csv(folder / f"{name}.csv")
        target = Target("api00", rows, "normal", sd="sd", inputs=["ell", "meals"], sampling=sampling)
        return lambda a, b, c, ell, meals: {"api00": a + b * ell + c * meals}, line, {"targets": target}

    return {
        "nhanes, share": (
            lambda p, female, older: {"HI_CHOL": np.full(len(female), p)},
            {"p": Uniform(0, 1)},
            {"targets": people},
        ),
        "nhanes, logistic": (
            lambda a, b, c, female, older: {"HI_CHOL": expit(a + b * female + c * older)},
            dict.fromkeys("abc", Uniform(-8, 8)),
            {"targets": people},
        ),
        "apistrat, linear": schools("apistrat", {"weights": "pw", "strata": "stype"}),
        "apiclus1, linear": schools("apiclus1", {"weights": "pw", "clusters": "dnum"}),
        "serosurvey": (
            "catalytic",
            {"force": LogUniform(0.001, 1)},
            {"options": {"survey": folder / "sera.csv", "sampling": DESIGN}},
        ),
    }


def reference(folder: Path) -> None:
    serosurvey(3000, 40).to_csv(folder / "sera.csv", index=False)
    subprocess.run(["Rscript", "-e", _REFERENCE], cwd=folder, check=True)
    answers = pd.read_csv(folder / "reference.csv")
    print(
        "Over the coefficients: the largest gap from survey in its standard errors, and widths over its width"
    )
    for case, (simulator, priors, study) in _cases(folder).items():
        theirs, scale = answers[answers.case == case], np.log if case == "serosurvey" else np.asarray
        for method in ("mle", "profile", "tempering"):
            result = fit(simulator, priors, **study, method=method, particles=4000, **QUIET)
            estimate, low, high = scale(
                result.summary()[["estimate", "low", "high"]][: len(theirs)].to_numpy()
            ).T
            gaps, widths = np.abs(estimate - theirs.estimate) / theirs.se, (high - low) / theirs.width
            effects = [f"{each['design_effect']:.2f}" for each in result.parameters.values()][: len(theirs)]
            failed = [each.id for each in result.checks if each.outcome == "failed"]
            print(
                f"{case:17} {method:9} gap {gaps.max():.3f}, widths {widths.min():.3f} to {widths.max():.3f}, "
                f"design effects {' '.join(effects)}, failed {failed}",
                flush=True,
            )


def _population() -> pd.DataFrame:
    """Synthetic villages in four strata of unequal size and risk, with the chance of a case by exposure."""
    rng = np.random.default_rng(0)
    region = np.repeat(np.arange(4), [4000, 2000, 1000, 1000])
    level = np.array([-1.6, -1.2, -0.9, -0.6])[region] + rng.normal(0, 0.5, len(region))
    effect = rng.normal(0.6, 0.3, len(region))
    return pd.DataFrame({"region": region, "unexposed": expit(level), "exposed": expit(level + effect)})


def _odds(a: float, b: float, exposed: Any) -> dict[str, Any]:
    return {"positive": expit(a + b * exposed)}


def one_sample(seed: int) -> dict[tuple[str, bool, str], bool]:
    """Eight villages from each stratum, and in each 25 people who are exposed and 25 who are not."""
    villages, rng = _population(), np.random.default_rng(seed)
    truth = {"a": logit(villages.unexposed.mean())}
    truth["b"] = logit(villages.exposed.mean()) - truth["a"]
    villages["w"] = villages.groupby("region").region.transform("size")
    drawn = villages.groupby("region").sample(8, random_state=rng).reset_index(names="psu")
    rows = drawn.melt(["psu", "region", "w"], value_name="chance")
    rows = rows.assign(exposed=rows.variable == "exposed", positive=rng.binomial(25, rows.chance))
    covered = {}
    for sampling in (DESIGN, None):
        target = Target("positive", rows, "binomial", trials=25, inputs=["exposed"], sampling=sampling)
        for method in ("mle", "tempering"):
            priors = dict.fromkeys(truth, Normal(0, 2.5))
            found = fit(
                _odds, priors, target, method=method, starts=2, particles=500, seed=seed, **QUIET
            ).parameters
            for name, value in truth.items():
                covered[method, bool(sampling), name] = found[name]["low"] <= value <= found[name]["high"]
    return covered


def coverage(folder: Path) -> None:
    fits = pd.DataFrame(joblib.Parallel(-1)(joblib.delayed(one_sample)(seed) for seed in range(SAMPLES)))
    for (method, sampled, name), hits in fits.items():
        what = {"a": "log odds", "b": "log odds ratio"}[name]
        print(
            f"{method:9} {'with' if sampled else 'without':7} sampling, {what:14}: {hits.mean():.1%} of {SAMPLES}"
        )


def _cost(command: list[str], folder: Path) -> tuple[float, float, str]:
    """A command's CPU seconds with its children's, its largest process's peak memory in MB, and what it printed."""
    with (folder / "printed").open("w") as printed:
        process = subprocess.Popen(command, cwd=folder, stdout=printed, stderr=subprocess.DEVNULL)
        _, status, usage = os.wait4(process.pid, 0)
    if status:
        sys.exit(f"{command[0]} failed.")
    return usage.ru_utime + usage.ru_stime, usage.ru_maxrss / 1024, (folder / "printed").read_text()


def scale(folder: Path, sizes: tuple[int, ...] = (100_000, 1_000_000)) -> None:
    (folder / "model.py").write_text(_MODEL)
    (folder / "study.toml").write_text(_STUDY)
    for people in sizes:
        # In a process of its own, since a child's peak memory starts from its parent's.
        file = str(folder / "people.csv")
        make = f"from benchmarks.surveys import *; serosurvey({people}, 1000).to_csv({file!r}, index=False)"
        subprocess.run([sys.executable, "-c", make], check=True)
        run = folder / f"run-{people}"
        command = [str(Path(sys.executable).with_name("hearthfit")), "fit", "study.toml", "--out", str(run)]
        seconds, memory, _ = _cost(command, folder)
        whole, their_memory, printed = _cost(["Rscript", "-e", _SVYGLM], folder)
        alone, slope, error = map(float, printed.split())
        summary = json.loads((run / "summary.json").read_text())
        kept = sum(file.stat().st_size for file in run.rglob("*")) / 2**20
        print(
            f"{people:,} people: {seconds:.1f} CPU s, {memory:.0f} MB, {summary['simulations']:,} simulations, "
            f"a folder of {kept:.1f} MB.\n  Rscript {whole:.1f} s ({seconds / whole:.1f} times), "
            f"{their_memory:.0f} MB; svydesign and svyglm alone {alone:.1f} s ({seconds / alone:.1f} times).\n"
            "  The slopes differ by "
            f"{abs(summary['parameters']['b']['estimate'] - slope) / error:.3f} standard errors.",
            flush=True,
        )


def main(names: list[str] | None = None) -> None:
    parts = {"reference": reference, "coverage": coverage, "scale": scale}
    with tempfile.TemporaryDirectory() as folder:
        for name in names or parts:
            parts[name](Path(folder))


if __name__ == "__main__":
    main(sys.argv[1:])
