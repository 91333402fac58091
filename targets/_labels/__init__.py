"""Pairs a simulated output with the data, by date, group or position."""
