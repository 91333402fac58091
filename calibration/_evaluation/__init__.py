"""Runs simulations for every fitter and sweep: streams, workers, failures and the checkpoint."""
