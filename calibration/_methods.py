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
    default_budget: int | None = None
    needs_likelihood: bool = False
    """If so, a distance is taken as least squares."""
    optimises: bool = False
    """It asks for a few rows at a time, so it runs on one worker. Derived quantities get profiles too."""
    default_compare: str | None = None
    two_stages: bool = False
    """Whether it takes `second_stage`."""
    takes_sampling: bool = False
    """Whether its intervals allow for a sampling design."""
    learns_from_runs: bool = False
    """Whether any runs serve it, however their parameters were chosen. If so, it always keeps its own."""


METHODS = {
    "pmc": Method("abc.pmc:fit_pmc", "population Monte Carlo ABC", "ABC evidence", 100_000),
    "wasserstein": Method(
        "abc.wasserstein:fit_wasserstein",
        "ABC on Wasserstein distances",
        "ABC evidence",
        100_000,
        default_compare="wasserstein",
        two_stages=True,
    ),
    "pyabc": Method("abc.pyabc_engine:fit_pyabc", "pyABC's ABC-SMC", "ABC evidence", 100_000),
    "tempering": Method(
        "tempering.fit:fit_tempering",
        "tempered sequential Monte Carlo",
        "evidence",
        None,
        True,
        takes_sampling=True,
    ),
    "emulator": Method(
        "emulator.fit:fit_emulator",
        "an emulator, which learns the likelihood",
        None,
        2000,
        learns_from_runs=True,
    ),
    "profile": Method(
        "likelihood.profile:fit_profile",
        "profile likelihood",
        "AIC",
        needs_likelihood=True,
        takes_sampling=True,
    ),
    "mle": Method(
        "likelihood.mle:fit_mle",
        "maximum likelihood",
        "AIC",
        needs_likelihood=True,
        optimises=True,
        takes_sampling=True,
    ),
}
