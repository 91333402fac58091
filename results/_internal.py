"""Names that the other packages of hearthfit may use from this one. They are not public."""

from results._csv import to_csv
from results._curve_plots import curves_figure
from results._exports import export_runs
from results._fit_plots import posterior_figure
from results._folder import json_ready, replace_file, write_report, write_run, write_summary
from results._reproduction import QUICK
from results._runs import MADE_WITH, RUNS_SCHEMA, Output, Run, columns_of, encode_runs, read_kept, runs_under
from results._scorecard import Quantity, Row, scorecard
from results._sections import DATA, MODEL, MUTED, REFERENCE, Section, label, new_figure, panels
from results._shares import as_shares
from results._summary_tables import estimates
from results._text import checks
from results._weighted import (
    describe,
    effective_size,
    mean_and_sd,
    normalised,
    quantiles,
    resample,
    systematic,
)
