"""The priors of the Tecumseh fit. Final sizes show only beta_household / gamma, so gamma is fixed."""

from priors import Prior, Uniform

GAMMA = 0.25
PRIORS: dict[str, Prior | float] = {
    "outside_risk": Uniform(0, 0.8),
    "beta_household": Uniform(0, 1),
    "gamma": GAMMA,
}
