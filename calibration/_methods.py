"""The methods of fitting. To add one, write its module and name it here."""

from typing import Literal, NamedTuple

MethodName = Literal["pmc", "wasserstein", "pyabc", "tempering", "emulator", "profile", "mle"]


class Method(NamedTuple):
    """All that the commands know of a method."""

    fitter: str
    """Under `_fitters`, the function from (simulations, settings) to a Fit."""
    title: str
    score: Literal["evidence", "AIC", "ABC evidence"] | None
    """What `compare` ranks its fits by."""
    account: str
    """For a report's Methods. It may name `particles` and the fit's `details`, and cite any of `REFERENCES`."""
    estimates: str
    """For the same, what a parameter's estimate and interval are."""
    default_budget: int | None = None
    needs_likelihood: bool = False
    """If so, a distance is taken as least squares."""
    optimises: bool = False
    """It asks for a few rows at a time, so it runs on one worker. Derived quantities get profiles too."""
    default_compare: str | None = None
    two_stages: bool = False
    """Whether it takes `second_stage`."""
    takes_engine: bool = False
    """Whether the method that `engine` names does its work."""
    under_a_design: str = ""
    """How its intervals allow for a sampling design, if they can."""
    learns_from_runs: bool = False
    """Whether any runs serve it, however their parameters were chosen. If so, it always keeps its own."""
    packages: tuple[str, ...] = ()
    """Those that it rests on, beside the ones that every run records."""

    @property
    def takes_sampling(self) -> bool:
        return bool(self.under_a_design)


_POSTERIOR = (
    "Each estimate is the posterior mean, and each interval is the equal-tailed 95% credible interval, from the "
    "2.5% to the 97.5% quantile. Both use the particles' weights."
)
_RAO_SCOTT = (
    "Each quantity's cutoff was multiplied by its design effect (after Rao and Scott 1984), and widened to allow "
    "for the degrees of freedom as Student's t does."
)

METHODS = {
    "pmc": Method(
        "abc.pmc:fit_pmc",
        "population Monte Carlo ABC",
        "ABC evidence",
        "We fitted the model by approximate Bayesian computation (ABC), using population Monte Carlo "
        "(Beaumont et al. 2009) with {particles:,} particles.",
        _POSTERIOR,
        default_budget=100_000,
    ),
    "wasserstein": Method(
        "abc.wasserstein:fit_wasserstein",
        "ABC on Wasserstein distances",
        "ABC evidence",
        "Our approach follows an earlier calibration to a household survey (Waites et al. 2022).",
        _POSTERIOR,
        default_budget=100_000,
        default_compare="wasserstein",
        two_stages=True,
        takes_engine=True,
    ),
    "pyabc": Method(
        "abc.pyabc_engine:fit_pyabc",
        "pyABC's ABC-SMC",
        "ABC evidence",
        "We fitted the model by approximate Bayesian computation (ABC), using the sequential Monte Carlo engine of "
        "pyABC (Klinger et al. 2018) with its multivariate normal transition and {particles:,} particles.",
        _POSTERIOR,
        default_budget=100_000,
        packages=("pyabc",),
    ),
    "tempering": Method(
        "tempering.fit:fit_tempering",
        "tempered sequential Monte Carlo",
        "evidence",
        "We fitted the model by tempered sequential Monte Carlo (Del Moral et al. 2006), ending with {particles:,} "
        "particles. The power of the likelihood rose in adaptive steps from 0 to {power:.6g}, where 0 gives the "
        "prior and 1 the posterior. After each step the particles were resampled, and moved by Metropolis-Hastings.",
        _POSTERIOR,
        needs_likelihood=True,
        under_a_design="Before they were summarised, the draws were rescaled to the variance under the design (after "
        "Williams and Savitsky 2021), and widened to allow for the degrees of freedom as Student's t does.",
    ),
    "emulator": Method(
        "emulator.fit:fit_emulator",
        "an emulator, which learns the likelihood",
        None,
        "We fitted the model with an emulator that learns the likelihood from simulated data, or from summaries of "
        "them (after Papamakarios et al. 2019). The final emulator was trained on {learned_from:,} of the runs. "
        "We drew {particles:,} particles from the approximate posterior that it gives, by tempered sequential Monte "
        "Carlo (Del Moral et al. 2006).",
        _POSTERIOR,
        default_budget=2000,
        learns_from_runs=True,
        packages=("scikit-learn",),
    ),
    "profile": Method(
        "likelihood.profile:fit_profile",
        "profile likelihood",
        "AIC",
        "We fitted the model by profile likelihood. A search from a Latin hypercube found where each parameter's "
        "profile runs, and the profile was then evaluated afresh, with independent random numbers.",
        "Each estimate is the peak of its smoothed profile or, if those peaks fitted badly together, the best point "
        "that was evaluated. Each interval is a 95% Monte Carlo adjusted profile confidence interval "
        "(Ionides et al. 2017), whose cutoff allows for any simulation noise. A profile of fewer than seven distinct "
        "values is not smoothed: the mean at each value is compared with the best.",
        needs_likelihood=True,
        under_a_design=_RAO_SCOTT,
    ),
    "mle": Method(
        "likelihood.mle:fit_mle",
        "maximum likelihood",
        "AIC",
        "We fitted the model by maximum likelihood, with local searches from points of a Latin hypercube. "
        "Of the {starts} that were finished, {starts_at_best} reached the best fit.",
        "Each estimate is the value at the highest likelihood found. Each interval is a 95% profile likelihood "
        "confidence interval: it holds the values at which the log-likelihood, maximised over any other parameters, "
        "is within a cutoff of 1.92 of its peak (Wilks 1938).",
        needs_likelihood=True,
        optimises=True,
        under_a_design=_RAO_SCOTT,
    ),
}
