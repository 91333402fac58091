"""The emulator's checks on itself. None needs a new simulation."""

import math
from typing import Any, NamedTuple

import numpy as np
from numpy.typing import NDArray
from scipy.special import bdtr, softmax

from calibration._fitters.emulator.information import Loss, lost_information
from calibration._fitters.emulator.likelihood import Emulator, Likelihood, nearby
from calibration._fitters.emulator.observation import Columns
from calibration._fitters.emulator.regression import Floats, whitener
from calibration._fitters.emulator.scales import Outputs
from calibration._fitters.emulator.summaries import leading
from targets._internal import Check

RAISE = "Raise max_simulations to about {:,.0f}; those done are reused."
_LEAST_COVERAGE = 0.9
_LEAST_POWER = 0.6
_MOST_DISAGREEMENT = 0.2  # Posterior sds.
_FEWEST_NEARBY = 15
# Below both this many runs near the posterior and this closeness, the rounds have not closed in. It takes more
# runs to choose summaries among features.
_CLOSED_IN, _CLOSED_IN_WITH_FEATURES = (50, 0.5), (100, 0.72)
_MOST_REMOTE = 1.15


class Diagnostics(NamedTuple):
    """`coverage` and `disagreement` have an entry for each of the emulator's inputs."""

    coverage: Floats
    """How often a held-out simulation's 95% interval held its own parameters."""
    tested: int
    power: float
    """Below 1, the held-out simulations asked for a flatter likelihood than was learned."""
    disagreement: Floats
    """How far the members' posteriors differ in mean or sd, in posterior sds."""
    nearby: float
    """The effective number of simulations where the posterior lies."""
    remoteness: float
    """The data's distance from their nearest simulations, over that of the loneliest simulations."""
    closeness: float = 1.0
    """The share of the simulations that lie where the posterior does, as a share for each input."""
    loss: Loss | None = None
    from_features: bool = False

    @property
    def details(self) -> dict[str, Any]:
        return {
            "held_out_coverage": self.coverage.min(),
            "disagreement": self.disagreement.max(),
            "simulations_near_posterior": self.nearby,
            "remoteness": self.remoteness,
        } | ({"width_over_second_estimate": self.loss.ratio} if self.loss else {})


def diagnose(
    emulator: Emulator, columns: Columns, posterior: Floats, rng: np.random.Generator
) -> Diagnostics:
    """`posterior` holds the emulator's inputs."""
    likelihood, inputs = emulator.likelihood, emulator.inputs
    log_likelihoods = likelihood.by_member(inputs).mean(axis=0)
    near = nearby(log_likelihoods)
    return Diagnostics(
        _coverage(likelihood, inputs, rng),
        likelihood.tested.size,
        sum(part.weight for part in likelihood.parts),
        _disagreement(likelihood, posterior[rng.permutation(len(posterior))[:2000]]),
        near,
        _remoteness(emulator.outputs, rng),
        (near / len(inputs)) ** (1 / inputs.shape[1]),
        lost_information(emulator, columns, softmax(log_likelihoods), rng),
        columns.have_features,
    )


def _coverage(likelihood: Likelihood, inputs: Floats, rng: np.random.Generator) -> Floats:
    """A fold's parameters, weighted by the likelihood of one simulation, are that simulation's posterior."""
    ranks = []
    for rows, weights in zip(likelihood.tested, softmax(likelihood.trial, axis=2), strict=True):
        gaps = inputs[rows].T[:, None, :] - inputs[rows].T[:, :, None]
        below, level = ((weights * side).sum(axis=2) for side in (gaps < 0, gaps == 0))
        ranks.append(below + rng.random(level.shape) * level)
    return (np.abs(np.hstack(ranks) - 0.5) < 0.475).mean(axis=1)


def _disagreement(likelihood: Likelihood, posterior: Floats) -> Floats:
    members = likelihood.by_member(posterior)
    weights, spread = softmax(members - members.mean(axis=0), axis=1), posterior.std(axis=0)
    unit = (posterior - posterior.mean(axis=0)) / np.where(spread > 1e-12, spread, 1)
    means = weights @ unit
    sds = np.sqrt(np.maximum(weights @ unit**2 - means**2, 0))
    return np.hypot(means.std(axis=0, ddof=1), sds.std(axis=0, ddof=1))


def _remoteness(outputs: Outputs, rng: np.random.Generator) -> float:
    if not outputs.values.size:
        return 0.0
    points = leading(outputs.smeared(rng))
    points = points - points[:-1].mean(axis=0)
    points = points @ whitener(points[:-1])
    probes, simulated = points[np.append(rng.permutation(len(points) - 1)[:500], -1)], points[:-1]
    squares = (probes**2).sum(axis=1)[:, None] + (simulated**2).sum(axis=1) - 2 * probes @ simulated.T
    distances = np.sqrt(np.maximum(np.partition(squares, 3, axis=1)[:, 3], 1e-12))
    return float(distances[-1] / np.quantile(distances[:-1], 0.995))


def verdicts(
    found: Diagnostics, names: list[str], never: NDArray[np.str_], budget: int, more: str = RAISE
) -> list[Check]:
    """`never` names the outputs with a point that always came out the same, and unlike the data.

    `more` is the advice to have so many runs.
    """

    def remedy(factor: float) -> str:
        wanted = budget * float(np.clip(factor, 2, 10))
        rounded = round(wanted, 1 - int(math.log10(wanted)))
        return more.format(rounded)

    worst, miscalibrated = int(np.argmin(found.coverage)), None
    covered = found.coverage[worst]
    if covered < _LEAST_COVERAGE and bdtr(round(covered * found.tested), found.tested, 0.95) < 0.01 / len(
        names
    ):
        miscalibrated = (
            f"The emulator is too sure of itself: on held-out simulations, its 95% intervals held {names[worst]} "
            f"only {covered:.0%} of the time. {remedy(3)}"
        )
    elif found.power < _LEAST_POWER and found.nearby < 0.8 * found.tested:
        miscalibrated = (
            "The emulator predicts held-out simulations badly, so its likelihood was flattened to the power "
            f"{found.power:.2f}. The intervals may be wider than the data allow. {remedy(3)}"
        )
    worst, apart = int(np.argmax(found.disagreement)), None
    if (gap := found.disagreement[worst]) > _MOST_DISAGREEMENT:
        apart = (
            f"The emulator's members disagree on {names[worst]} by {gap:.2f} of its posterior sd, so the "
            f"posterior is rough. {remedy((1.5 * gap / _MOST_DISAGREEMENT) ** 2)}"
        )
    sparse = None
    enough, least_closeness = _CLOSED_IN_WITH_FEATURES if found.from_features else _CLOSED_IN
    if found.nearby < _FEWEST_NEARBY:
        sparse = (
            f"Only about {found.nearby:.0f} of the simulations lie where the posterior does, so the emulator is "
            f"guessing there. {remedy(2 * _FEWEST_NEARBY / found.nearby)}"
        )
    elif found.nearby < enough and found.closeness < least_closeness:
        sparse = (
            f"The rounds had not closed in on the posterior: only about {found.nearby:.0f} of the simulations lie "
            f"there, so it may be wider than the data allow. {remedy(3)}"
        )
    unsure, remote = bool(miscalibrated or sparse), None
    if len(never) or found.remoteness > _MOST_REMOTE:
        fact = (
            f"part of '{never[0]}' came out the same in every run, and differs from the data"
            if len(never)
            else f"they lie {found.remoteness:.1f} times as far from the simulations as the oddest of those do"
        )
        remote = (
            f"The data are unlike anything simulated: {fact}. The emulator is extrapolating, so do not rely on "
            "this posterior. "
            + (f"{remedy(3)} If this remains, check " if unsure else "Check ")
            + "the model, the priors' ranges and the data's units."
        )
    agreement = Check("emulator-agreement", "The emulator's members agree", "fit").verdict(apart)
    if remote and apart:
        agreement = agreement.skipped("They cannot be expected to, on data unlike any simulation.")
    return [
        Check("emulator-calibration", "The emulator is calibrated on held-out simulations", "fit").verdict(
            miscalibrated
        ),
        agreement,
        Check("emulator-support", "The posterior lies among the simulated parameters", "fit").verdict(sparse),
        _information_check(found.loss, names, remedy(3)),
        Check("data-remote", "The data lie among the simulations", "fit" if unsure else "model").verdict(
            remote
        ),
    ]


def _information_check(loss: Loss | None, names: list[str], remedy: str) -> Check:
    check = Check("emulator-information", "A second estimate finds nothing that the emulator lost", "fit")
    if loss is None:
        return check.skipped("Too few simulations lie near the posterior to tell.")
    return check.verdict(
        loss.certain
        and f"The emulator lost information about {names[loss.input]}: its posterior is {loss.ratio:.1f} times as "
        "wide as the errors of a regression on other statistics of the same simulations. The data say more than "
        f"this fit shows. {remedy} Or add a target whose summary is what tells about it."
    )


def never_simulated(simulated: Floats, observed: Floats) -> NDArray[np.bool_]:
    """The points that no simulation varied, and that the data have otherwise. A rare count may be one more."""
    first = simulated[0]
    slack = 1e-6 * np.abs(observed) + ((first == np.round(first)) & (observed == np.round(observed)))
    return (np.ptp(simulated, axis=0) <= 1e-12 * np.abs(first)) & (np.abs(observed - first) > slack + 1e-12)
