"""The particle filter of a Stepwise model: the part that runs on a worker."""
