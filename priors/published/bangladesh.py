"""Other priors for the Matlab model (Famulare, Wong et al. 2021), beside those in the matlab- templates."""

from priors import Choice, Normal, Prior, Uniform

Priors = dict[str, Prior | float]

SECOND_DESIGN_DOSES = Choice([1e-6, 2.5e-6, 5e-6])

# The rest are not the paper's. It gives no ranges for its first design.
FIRST_DESIGN: Priors = {
    "beta_household": Uniform(0, 30),
    "beta_bari": Uniform(0, 30),
    "beta_village": Uniform(0, 9),
    "beta_region": Uniform(0, 4),
}
WIDE_FERTILITY: Priors = {
    "A": Normal(-1.2e-6, 5e-8),
    "B": Normal(1.8e-4, 3e-6),
    "E": Normal(-1.385, 0.3),
    "parity_floor": Uniform(0, 1),
}
WIDE_RHO: Priors = {"rho": Uniform(0, 1)}
WIDE_EXPOSURE: Priors = {
    "exposure_alpha": Uniform(0.01, 0.3),
    "exposure_beta": Uniform(10, 40),
    "exposure_gamma": Uniform(0.5, 6),
}
CHAIN_HOUSEHOLDS: Priors = {"fertility_scale": Uniform(0.7, 2.5)}
WIDE_RATES = {"beta_bari": Uniform(1, 60), "beta_village": Uniform(1, 18), "beta_region": Uniform(0.25, 8)}
