"""What a fit must be to allow for a sampling design, and what it then says of the design."""

from typing import Any

from calibration._errors import StudyError
from calibration._methods import METHODS
from calibration._studies.problem import Problem
from calibration._studies.settings import FitSettings

STOCHASTIC = (
    "With sampling, the simulator must give the expected value of each row, but this one is stochastic. Remove its "
    'randomness, or use method = "profile", which takes the mean of many replicates.'
)


def require_suitable(problem: Problem, settings: FitSettings) -> None:
    """Refuse what would silently drop the design, or leave its effect unmeasured."""
    about = f"target '{problem.targets.sampled[0]}' has sampling"
    if not settings.of_method.takes_sampling:
        *some, last = (f'"{name}"' for name, method in METHODS.items() if method.takes_sampling)
        raise StudyError(
            f'{about}, but method = "{settings.method}" cannot allow for a sampling design. '
            f"Use method = {', '.join(some)} or {last}."
        )
    for name in (problem.prior.effects if settings.method == "tempering" else problem.prior.pooled)[:1]:
        raise StudyError(
            f"priors.{name.partition('[')[0]}: {about}, and no method gives sound intervals for pooled parameters "
            "under a sampling design. If the sites are the clusters and the weights are equal within each, write "
            "sampling = {}: pooling itself allows for the clusters, and the result describes the sites unweighted. "
            "Otherwise keep sampling, and give these parameters a prior of plain numbers."
        )
    for name in (name for name, support in problem.prior.supports.items() if support.discrete):
        raise StudyError(
            f"priors.{name}: {about}, and a design effect needs the likelihood's slope, which a discrete parameter "
            "lacks. Give it a continuous prior, or fit once with each value fixed."
        )
    if settings.method == "profile" and len(settings.stages or ()) > 1:
        raise StudyError(f"fit.stages: {about}, which needs every parameter free at once. Remove the stages.")
    if settings.combine not in (None, "pooled"):
        raise StudyError(
            f'fit.combine is "{settings.combine}", but {about}, which weights the likelihood of the mean prediction. '
            "Remove combine."
        )


def describe_design(problem: Problem) -> dict[str, Any]:
    """The `sampling` of summary.json."""
    clusters, targets = problem.targets.clusters, problem.targets
    return {
        "targets": {
            name: target.sampling.columns
            for name, target in zip(targets.names, targets, strict=True)
            if target.sampling
        },
        "clusters": clusters.count,
        "strata": clusters.strata_count,
        "degrees_of_freedom": clusters.degrees_of_freedom,
    }
