"""Household fits: their accuracy against an independent grid, their coverage, and their speed.

To add the three published studies of docs/households.md, name the folder that holds their files:

    python -m benchmarks.households [accuracy] [coverage] [speed] [--studies FOLDER]
"""

import argparse
import time
from collections.abc import Callable, Sequence
from pathlib import Path
from typing import Any

import numpy as np

import calibration
from priors import Uniform
from results import Result
from simulators.households import Households
from targets import Survey, Target, read_survey
from targets.published.tecumseh import POOLED
from tests.simulators.households import twin

KNOWN = {"period_cv": 0.5, "sensitivity": 0.9, "specificity": 0.99}
TRUTH = {"outside_risk": 0.1, "beta_household": 0.4, "susceptibility_child": 0.6} | KNOWN
PLAIN: dict[str, Any] = {"outside_risk": Uniform(0, 0.8), "beta_household": Uniform(0, 1)}
TEMPLATE = {"method": "tempering", "particles": 2000, "scale": "learned", "adjust": True}

UTAH_TEST = {"sensitivity": 0.856, "specificity": 0.9931}
UTAH = PLAIN | {"beta_household": Uniform(0, 2)} | UTAH_TEST
DUTCH = {
    "outside_risk": 0,
    "beta_household": Uniform(0, 2),
    "susceptibility_child": Uniform(0, 2),
    "period_cv": 0.14,
}
ROLES = ("pupil", "sibling", "father", "mother", "other")
MATSUMOTO = {
    **{f"outside_risk_{role}": Uniform(0, 0.8) for role in ROLES},
    **{f"susceptibility_{role}": Uniform(0, 3) for role in ROLES[2:]},
    "beta_household": Uniform(0, 1),
    "size_exponent": Uniform(0, 2),
    "period_cv": 0,
}


def fit(
    survey: Survey, priors: Any, design: str = "population", targets: Any = (), **settings: Any
) -> Result:
    """In one process, so that its processor time is the whole cost."""
    model = Households(survey, design)
    return calibration.fit(model, priors, targets, jobs=1, progress=False, **TEMPLATE | settings)


def timed(work: Callable[..., Result], *arguments: Any, **settings: Any) -> tuple[Result, float]:
    began = time.process_time()
    return work(*arguments, **settings), time.process_time() - began


def accuracy() -> None:
    priors = PLAIN | {"susceptibility_child": Uniform(0, 2)} | KNOWN
    for design in ("population", "index-case", "any-case"):
        survey = read_survey(twin.study(TRUTH, design, 300, np.random.default_rng(1), tested_share=0.9))
        means, sds, log_evidence = twin.grid_posterior(priors, survey, design)
        for method in ("tempering", "wasserstein"):
            result, seconds = timed(fit, survey, priors, design, method=method)
            errors = [
                abs(found["mean"] - means[name]) / sds[name] for name, found in result.parameters.items()
            ]
            ratios = [found["sd"] / sds[name] for name, found in result.parameters.items()]
            evidence = result.info.get("log_evidence")
            print(
                f"{design}, {method}: means within {max(errors):.2f} sd; sds x{min(ratios):.2f} to {max(ratios):.2f}; "
                + (f"log evidence off by {evidence - log_evidence:+.2f}; " if evidence else "")
                + f"{seconds:.1f} s",
                flush=True,
            )


def coverage(studies: int = 200) -> None:
    """Each study's truth is drawn from the priors, and its households are simulated by the twin."""
    rng = np.random.default_rng(1)
    free = {"beta_household": Uniform(0, 1), "susceptibility_child": Uniform(0, 2)}
    fixed, held = {"outside_risk": 0.02, "sensitivity": 0.9}, []
    for seed in range(studies):
        truth = {name: rng.uniform(*prior.bounds) for name, prior in free.items()}
        survey = read_survey(twin.study(truth | fixed, "index-case", 100, rng, tested_share=0.9))
        found = fit(survey, free | fixed, "index-case", particles=1000, seed=seed).parameters
        held.append([found[name]["low"] <= truth[name] <= found[name]["high"] for name in free])
    for name, share in zip(free, np.mean(held, axis=0), strict=True):
        print(f"{name}: 95% intervals held the truth in {share:.1%} of {studies} index-case studies")


def against_the_released_template(label: str, survey: Survey, priors: Any, **test: float) -> Result:
    """Release 0.1.0's template was Wasserstein ABC with this target and budget."""
    target = Target("final_sizes", survey, censoring="sampled", size_weights="precision", **test)
    others = {name: prior for name, prior in priors.items() if name not in test}
    _, before = timed(fit, survey, others, targets=target, method="wasserstein", max_simulations=100_000)
    result, now = timed(fit, survey, priors)
    print(
        f"{label}: {now:.2f} s, against {before:.1f} s for the released template: x{before / now:.0f}",
        flush=True,
    )
    return result


def speed() -> None:
    against_the_released_template("Tecumseh", POOLED, PLAIN)
    many = Survey.tally(POOLED.size, POOLED.positive, households=10_000 * POOLED.households)
    print(f"With 10,000 times the households: {timed(fit, many, PLAIN)[1]:.2f} s")


def show(result: Result, names: Sequence[str]) -> None:
    for name in names:
        found = (result.parameters | result.info["derived"])[name]
        sd = f", sd {found['sd']:.2g}" if "sd" in found else ""
        print(f"  {name}: {found['estimate']:.3g} ({found['low']:.3g} to {found['high']:.3g}){sd}")


def studies(folder: Path) -> None:
    import resource

    dutch, matsumoto, utah = (
        read_survey(folder / f"households-{name}.csv")
        for name in ("netherlands-2020", "matsumoto-2014", "utah-2020")
    )
    print("The Netherlands, by tempering")
    show(fit(dutch, DUTCH, "index-case"), ["susceptibility_child", "beta_household"])
    for method in ("mle", "tempering"):
        result, seconds = timed(fit, matsumoto, MATSUMOTO, method=method)
        print(f"Matsumoto, by {method}: {seconds:.1f} s")
        hazards = [-np.log1p(-result.parameters[f"outside_risk_{role}"]["estimate"]) for role in ROLES]
        print(f"  outside hazards: {', '.join(f'{hazard:.3f}' for hazard in hazards)}")
        show(result, ["size_exponent"])
    print(f"Peak memory so far: {resource.getrusage(resource.RUSAGE_SELF).ru_maxrss / 1e3:.0f} MB")
    show(against_the_released_template("Utah", utah, UTAH, **UTAH_TEST), ["outside_risk", "pair_risk_size_4"])
    print("Utah, by mle")
    show(fit(utah, UTAH, method="mle"), ["outside_risk", "pair_risk_size_4"])


def main(arguments: Sequence[str] = ()) -> None:
    parts = {"accuracy": accuracy, "coverage": coverage, "speed": speed}
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("parts", nargs="*", help=", ".join(parts))
    parser.add_argument("--studies", type=Path, metavar="FOLDER")
    chosen = parser.parse_args(arguments)
    if unknown := set(chosen.parts) - parts.keys():
        parser.error(f"there is no part {unknown.pop()}")
    # Imports and compilation are start-up, so they are done before anything is timed.
    fit(POOLED, PLAIN | {"sensitivity": 0.9}, particles=100)
    fit(
        POOLED,
        PLAIN,
        targets=Target("final_sizes", POOLED),
        method="wasserstein",
        particles=100,
        generations=2,
    )
    for name in chosen.parts or ([] if chosen.studies else parts):
        parts[name]()
    if chosen.studies:
        studies(chosen.studies)


if __name__ == "__main__":
    import sys

    main(sys.argv[1:])
