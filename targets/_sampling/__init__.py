"""A survey's sampling design: its weights, clusters and strata."""
