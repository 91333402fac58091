"""Runs that were made earlier or elsewhere: reading them, testing them, and answering requests from them."""
