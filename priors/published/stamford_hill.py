"""The first-stage priors of Waites et al. (2022) on their seven transmission rates, per day."""

from priors import Prior, Uniform

PRIORS: dict[str, Prior | float] = {
    f"beta_{name}": Uniform(0, 0.5)
    for name in ("household", "primary", "secondary", "worship", "bath", "community", "women")
}
