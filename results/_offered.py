"""What the other packages of hearthfit may use from this one, beside its public names. It is not public."""

from results._answers import estimates
from results._csv import to_csv
from results._fit_plots import posterior_figure
from results._folder import json_ready, write_report, write_run, write_summary
from results._scorecard import Quantity, Row, evidence, headline, scorecard
from results._sections import DATA, MODEL, MUTED, REFERENCE, Section, label, new_figure, panels
from results._weighted import describe, effective_size, mean_and_sd, normalised, quantiles, resample

__all__ = [
    "DATA",
    "MODEL",
    "MUTED",
    "REFERENCE",
    "Quantity",
    "Row",
    "Section",
    "describe",
    "effective_size",
    "estimates",
    "evidence",
    "headline",
    "json_ready",
    "label",
    "mean_and_sd",
    "new_figure",
    "normalised",
    "panels",
    "posterior_figure",
    "quantiles",
    "resample",
    "scorecard",
    "to_csv",
    "write_report",
    "write_run",
    "write_summary",
]
