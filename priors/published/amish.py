"""Ranges for the uncertain inputs of the Amish model. The paper has no priors: these are this project's."""

from priors import LogUniform, Prior, Uniform

R0_CALIBRATION: dict[str, Prior | float] = {"transmission_scale": Uniform(0.3, 1.3)}

# The scale and cutoff of the infectiousness curves are unpublished, and the paper calls its contact between
# districts highly uncertain. Pilot runs against Table 2's low/low column narrowed these ranges.
TABLE_2_FIT: dict[str, Prior] = {
    "transmission_scale": Uniform(0.35, 0.65),
    "cutoff": Uniform(0.1, 0.4),
    "visits_outside": LogUniform(0.05, 1),
    "distant_visits": LogUniform(0.001, 0.03),
}

# For the Morris sweep. It varies the fitted inputs too, by these factors either way.
FITTED_FACTORS = {"transmission_scale": 1.2, "cutoff": 1.5, "visits_outside": 2.0, "distant_visits": 2.0}
ASSUMED: dict[str, Prior] = {
    "immune_infectiousness": Uniform(0.5, 1.5),
    "immune_duration": Uniform(0.7, 1.3),
    "high_conservatism": Uniform(0.15, 0.45),
    "low_conservatism": Uniform(0.2, 0.5),
    "adult_age": Uniform(18, 24),
    "senior_age": Uniform(55, 75),
    "visits_within": Uniform(0.67, 1.5),
    "gathering_rate": Uniform(0.5, 2),
}
