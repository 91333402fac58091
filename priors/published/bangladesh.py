"""Priors and design ranges for the Matlab model (Famulare, Wong et al. 2021, and the authors' release)."""

from priors import Choice, Integer, Normal, Prior, Uniform

Priors = dict[str, Prior | float]

FERTILITY: Priors = {
    "A": Normal(-1.2e-6, 1e-8),
    "B": Normal(1.8e-4, 1e-6),
    "C": Normal(-9.63e-3, 1e-10),
    "D": Normal(0.209, 1e-7),
    "E": Normal(-1.385, 0.1),
    "parity_floor": Normal(0.4, 0.1, low=0),
}
RHO: Priors = {"rho": Normal(0.166, 0.05, low=0, high=1)}
EXPOSURE: Priors = {
    "exposure_alpha": Normal(0.07, 0.01, low=0),
    "exposure_beta": Normal(25, 1, low=0),
    "exposure_gamma": Normal(2, 0.2, low=0.05),
}

SECOND_DESIGN: Priors = {
    "dose": Choice([1e-6, 2.5e-6, 5e-6]),
    "beta_household": 1,
    "beta_bari": Integer(1, 30),
    "beta_village": Integer(1, 9),
    "beta_region": Integer(1, 4),
}

# The rest are not the paper's. It gives no ranges for its first design.
FIRST_DESIGN: Priors = {
    "beta_household": Uniform(0, 30),
    "beta_bari": Uniform(0, 30),
    "beta_village": Uniform(0, 9),
    "beta_region": Uniform(0, 4),
}
WIDE_FERTILITY: Priors = FERTILITY | {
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
HOUSEHOLDS: Priors = {
    "fertility_scale": Uniform(1.3, 3),
    "past_hazard": Uniform(0, 0.015),
    "bride_years": Uniform(1, 8),
    "eldest_stays": Uniform(0, 1),
    "move_out": Uniform(0.1, 1),
    "bari_limit": Uniform(20, 50),
}
CHAIN_FERTILITY: Priors = {name: WIDE_FERTILITY[name] for name in ("A", "B", "E", "parity_floor")}
CHAIN_HOUSEHOLDS: Priors = HOUSEHOLDS | {"fertility_scale": Uniform(0.7, 2.5)}
WIDE_RATES = {"beta_bari": Uniform(1, 60), "beta_village": Uniform(1, 18), "beta_region": Uniform(0.25, 8)}
