"""The fitter of Waites et al. (2022): ABC on Wasserstein distances, with an optional second stage."""

from dataclasses import replace

from calibration._fitters.abc.checks import ENOUGH_PARTICLES
from calibration._fitters.abc.pmc import fit_pmc
from calibration._fitters.abc.pyabc_engine import fit_pyabc
from calibration._fitters.base import Fit
from calibration._simulations import Simulations
from calibration._studies.settings import FitSettings
from priors import Normal
from targets._internal import Check

_SECOND_STAGE_SD = 0.1  # As a share of the first stage's mean: supplement, section C.


def fit_wasserstein(simulations: Simulations, settings: FitSettings) -> Fit:
    engine = fit_pyabc if settings.engine == "pyabc" else fit_pmc
    if not settings.second_stage:
        return engine(simulations, settings)
    problem, share = simulations.problem, simulations.budget and simulations.budget // 2
    first = engine(simulations.with_budget(share), settings)
    narrowed = {
        name: Normal(mean, _SECOND_STAGE_SD * abs(mean), low=prior.bounds[0], high=prior.bounds[1])
        for name, prior in problem.prior.free.items()
        if not problem.prior.supports[name].discrete
        and name not in (*problem.prior.dependent, *problem.prior.circles)
        and (mean := first.parameters[name]["mean"])
    }
    with simulations.step("second stage", replace(problem, prior=problem.prior.replace(narrowed))) as again:
        second = engine(again.with_budget(share), settings)
    second.tables |= {
        f"{name}_stage1": first.tables[name]
        for name in ("posterior", "prior", "prior_density", "generations")
        if name in first.tables
    }
    second.details |= {"stage1": first.parameters, "narrowed": list(narrowed)}
    second.details["repeated_simulations"] += first.details["repeated_simulations"]
    kept = ", ".join(f"{name} {second.parameters[name]['sd_over_prior']:.0%}" for name in narrowed)
    twice = (
        "The second stage uses the data twice, and its priors (sd 10% of the first stage's means) set the width "
        f"of its intervals. The share of that prior sd that remains: {kept}. For the uncertainty that the data "
        "leave, read the first stage."
    )
    second.checks = [
        Check("data-used-once", "The data are used once", "fit").verdict(twice),
        *(_of_the_first_stage(check) for check in first.checks),
        *(check for check in second.checks if check.id == ENOUGH_PARTICLES.id),
    ]
    return second


def _of_the_first_stage(check: Check) -> Check:
    message = check.message and f"First stage: {check.message}"
    return replace(check, id=f"first-stage-{check.id}", name=f"{check.name} (first stage)", message=message)
