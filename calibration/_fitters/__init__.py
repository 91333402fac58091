"""The fitters. Each takes simulations and settings, and returns a Fit. `_methods.py` lists them."""
