"""Runs a likelihood method on a Stepwise model, with a particle filter as its likelihood."""
