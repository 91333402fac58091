"""The trial's likelihood: shedding in eight cohorts, and priors on the numbers of infections."""

import numpy as np

from calibration._evaluation.chunks import Arrays
from calibration._papers.studies import template_targets
from targets import Target
from targets._internal import TargetSet
from targets.published.bangladesh import column

TRACES = 30
DOSES = RELEASED_DOSE, PAPER_DOSE = 1.25e-6, 2.5e-6
VILLAGE_EVENTS = 140  # Equation 30, which does not give this number as printed.


def expected_region_events(figures: int = 2) -> float:
    """Equations 23 to 26: infections between villages, scaled up from those seen during enrolment.

    The paper carries its two rates forward to two significant figures.
    """
    topv_doses, infant_equivalents = 600, 199 + 2822 / 15
    per_infant, per_other = (
        float(f"{shedding / (followed * topv_doses):.{figures}g}")
        for shedding, followed in ((6, 625), (1, 1137))
    )
    return infant_equivalents * (per_infant * 1200 + per_other * 80_000)


EVENT_PRIORS = {"events_village": VILLAGE_EVENTS, "events_region": expected_region_events()}
"""Their means. Each is normal, with a variance of ten times its mean."""


def targets(event_priors: bool = True, pooled: bool = False) -> list[Target]:
    """Equation 31, or without the event priors equation 32."""
    shedding, *events = template_targets("matlab-trial")
    if pooled:
        tested = column("trial-shedding", "tested")
        floor = 1 / (TRACES * tested + 1)
        shedding = Target("raw_prevalence", shedding.observed, "binomial", trials=tested, floor=floor)
    return [shedding, *events] if event_priors else [shedding]


def log_likelihoods(runs: Arrays, event_priors: bool = True, pooled: bool = False) -> np.ndarray:
    """A log-likelihood for each trace, in the shape that the traces have; or with `pooled`, one for all."""
    shape = runs["dosed"].shape
    flat = {name: values.reshape(-1, *values.shape[len(shape) :]) for name, values in runs.items()}
    chosen = TargetSet(targets(event_priors, pooled))
    scores = chosen.log_likelihood(chosen.record(flat, np.random.default_rng(0), batch=True), 0, pooled)
    return scores if pooled else scores.reshape(shape)
