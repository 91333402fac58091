"""Measurements beside a peer or a baseline. Run them alone on the machine: `python -m benchmarks [NAME ...]`."""
