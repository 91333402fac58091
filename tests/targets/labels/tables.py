"""Small tables of labelled data, and what a target makes of them."""

from datetime import date, timedelta

import numpy as np
import pandas as pd

from targets import Target
from targets._internal import TargetSet

RNG = np.random.default_rng(0)
DAYS = [date(2023, 12, 30) + timedelta(step) for step in (0, 1, 2, 4)]
WEEKS = pd.date_range("2024-01-07", periods=4, freq="7D")
DAILY = pd.Series(1.0, pd.date_range("2024-01-01", periods=60))


def table(tmp_path, header, rows):
    path = tmp_path / "cases.csv"
    path.write_text("\n".join([header, *rows]) + "\n")
    return path


def series(tmp_path, labels, name="date", **keywords):
    """Newest first, with the values 1, 2, ... in order of time."""
    rows = [f'"{label}",{value}' for value, label in enumerate(labels, 1)][::-1]
    return Target("cases", table(tmp_path, f"{name},cases", rows), **keywords)


def paired(target, output):
    """Each observed value, with the simulated one that it meets."""
    record = TargetSet(target).record({target.output: output}, RNG)
    return dict(zip(target._term.comparison.values.tolist(), record.tolist(), strict=False))


def failures(target, as_likelihood=True):
    return " ".join(
        check.message for check in target._term.checks(as_likelihood=as_likelihood) if check.message
    )


def said(target, output, outcome="failed"):
    """What a fit would say of this pairing, as a warning or else as an assumption."""
    checks = target._term.checks(as_likelihood=False) + target._term.pairing(output)[0]
    about_pairs = [check for check in checks if check.id in ("pairing", "row-order")]
    return " ".join(check.message for check in about_pairs if check.outcome == outcome)


def is_proved(target, output):
    checks = target._term.pairing(output)[0]
    return [check.outcome for check in checks] == ["passed"] and not said(target, output, "assumed")
