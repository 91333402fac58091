"""How the fit was made: the method's own account, and each variant that the fit records having used."""

from collections.abc import Iterator
from typing import Any

from calibration._commands.methods_section.wording import counted, listed
from calibration._methods import METHODS, Method
from calibration._runs.earlier import Earlier
from calibration._studies.settings import FitSettings
from results import Result
from targets._internal import TargetSet

_COMBINED = {
    "log-mean": "the mean of the likelihoods of {}",
    "mean-log": "the geometric mean of the likelihoods of {}",
    "pooled": "that of the mean prediction of {}",
}


def methods_used(settings: FitSettings, targets: TargetSet) -> list[Method]:
    """The method, and any engine that it runs on. Without a Wasserstein distance, that engine is all there is to it."""
    method = settings.of_method
    if not method.takes_engine:
        return [method]
    return [method] * any(term.comparison.is_wasserstein for term in targets) + [METHODS[settings.engine]]


def fitting(result: Result, settings: FitSettings, targets: TargetSet, earlier: Earlier) -> Iterator[str]:
    info, details = result.info, result.info["details"]
    particles = len(result.posterior) if "posterior" in result.tables else 0
    yield from (
        each.account.format(**details | {"particles": particles}) for each in methods_used(settings, targets)
    )
    if asked := details.get("particles_asked"):
        yield f"The particles were cut from {asked:,} to keep within the budget of simulations."
    if settings.is_abc:
        yield from _abc(details, settings, targets)
    yield from _likelihood(details, settings, targets)
    yield from _runs(details, earlier)
    yield f"The fit stopped because {info['stop_reason']}."
    if "effective_sample_size" in details:
        yield f"The effective sample size was {details['effective_sample_size']:,.0f}."
    if "log_evidence" in info:
        yield (
            "The marginal likelihood (evidence) was estimated from the particles' weights and by bridge sampling "
            "(Meng and Wong 1996), and the more precise estimate is reported."
        )
    failed = sum(info["failures"].values())
    if info["simulations"] and (failed or not earlier.told):
        runs = counted(info["simulations"], "new run" if earlier.sources else "run")
        runs += " of the model" + " or of its filter" * (details.get("filter_particles", 1) > 1)
        runs += f", of which {failed:,} failed" * bool(failed)
        yield f"With its checks and predictions, the analysis took {runs}."


def _abc(details: dict[str, Any], settings: FitSettings, targets: TargetSet) -> Iterator[str]:
    if "stage1" in details:
        yield (
            "The fit was made twice, and the second stage is reported. It replaced the priors of "
            f"{listed(details['narrowed']) or 'no parameters'} by normal ones within the same bounds, each centred on "
            "its first-stage mean, with a standard deviation of 10% of that mean. So it used the data twice, and "
            "its intervals understate the uncertainty."
        )
    if not details["generations"]:
        yield "No generation after the first was completed, so the particles are draws from the priors."
        return
    rule = f"adapted to the {settings.quantile:g} quantile of the distances in the generation before"
    if settings.thresholds:
        rule = "given in advance"
    elif settings.percentiles:
        rule = "given as percentiles of the first generation's distances"
    yield f"A first generation from the priors was followed by {details['generations']:,} more, with thresholds {rule}."
    if targets.likelihoods:
        yield (
            "A simulation was accepted with a probability proportional to its likelihood, up to a cap that the "
            "threshold set (Wilkinson 2013)."
        )
        return
    if settings.scale == "adaptive" and targets.least_squares_points:
        yield (
            "In each generation, every point of a Euclidean or squared distance was scaled by its median absolute "
            "deviation across simulations (Prangle 2017)."
        )
    if settings.scale == "learned":
        yield (
            "After the first generation, acceptance also required a small distance between the parameters that a "
            "linear regression predicted from a simulation and from the data (after Fearnhead and Prangle 2012), "
            "and the thresholds refer to that distance."
        )
    yield f"The last threshold was {details['threshold']:.4g}."
    if details["adjusted"]:
        yield (
            "The accepted particles were then adjusted by a linear ridge regression of the parameters, as normal "
            "scores of their priors, on the simulated summaries (after Beaumont et al. 2002)."
        )


def _likelihood(details: dict[str, Any], settings: FitSettings, targets: TargetSet) -> Iterator[str]:
    if settings.of_method.needs_likelihood and targets.least_squares_points:
        yield (
            "Least squares stood for normal errors with one unknown variance, and its log-likelihood was scaled so "
            "that a linear model would get Student's t interval."
        )
    particles, replicates = details.get("filter_particles", 1), details.get("replicates", [1])
    if particles > 1:
        yield f"A bootstrap particle filter (Gordon et al. 1993) with {particles:,} particles estimated the likelihood."
    if len(replicates) > 1:
        yield f"The search had {len(replicates)} stages, and each estimate is from the last in which it was free."
    if max(replicates) > 1:
        counts = " and then ".join(
            f"{each:,}" for each in (replicates if len(set(replicates)) > 1 else replicates[:1])
        )
        runs = f"{counts} runs of the {'filter' if particles > 1 else 'model'}"
        yield f"The likelihood at each point was {_COMBINED[details.get('combine', 'log-mean')].format(runs)}."
    if details.get("log_likelihood_noise"):
        yield (
            "Each particle of the sampler kept the estimate of the likelihood with which it was accepted, so this is "
            "a pseudo-marginal method (Andrieu and Roberts 2009). The log-likelihood had a standard deviation of "
            f"about {details['log_likelihood_noise']:.2g} between runs."
        )


def _runs(details: dict[str, Any], earlier: Earlier) -> Iterator[str]:
    if earlier.sources:
        sources = listed(f"{counted(count, 'run')} from {name}" for name, count in earlier.counts.items())
        yield f"The fit reused {sources}."
    if earlier.told:
        yield (
            f"We made {counted(len(earlier.told), 'run')} outside hearthfit, in "
            f"{counted(earlier.batches, 'batch', 'batches')}, at the parameter values that it asked for."
        )
    elif rounds := details.get("rounds"):
        guided = ", with the later ones placed by what the earlier had shown" * (rounds > 1)
        yield f"It made its own runs in {counted(rounds, 'round')}{guided}."
