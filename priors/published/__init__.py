"""The prior sets of the papers whose calibrations are reproduced."""
