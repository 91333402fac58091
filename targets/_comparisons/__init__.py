"""The distances and likelihoods by which an output is scored against the data."""
