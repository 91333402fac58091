"""Ranges for the uncertain inputs of the Amish model. The paper has no priors: these are this project's."""

from priors import Prior, Uniform

# For the Morris sweep. It varies the reconstruction's own inputs too, by these factors either way.
DERIVED_FACTORS = {"transmission_scale": 1.2, "shedding_duration": 1.25, "local_visits": 1.5}
ASSUMED: dict[str, Prior] = {
    "immune_infectiousness": Uniform(0.5, 1.5),
    "immune_duration": Uniform(0.7, 1.3),
    "high_conservatism": Uniform(0.15, 0.45),
    "low_conservatism": Uniform(0.2, 0.5),
    "adult_age": Uniform(18, 24),
    "senior_age": Uniform(55, 75),
    "gathering_rate": Uniform(0.5, 2),
}
