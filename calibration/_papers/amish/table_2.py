"""The rows of Table 2, worked out from runs, and the rule that judges each."""

import math
from collections.abc import Callable, Collection, Sequence
from dataclasses import replace
from functools import partial
from typing import Any, NamedTuple

import numpy as np
import pandas as pd
from numpy.typing import NDArray

from calibration._evaluation.chunks import Arrays
from calibration._papers.session import UNEXPLAINED
from results._internal import Quantity, Row
from targets.published import amish as published

NO_TRANSMISSION = {"transmission_scale": 0.0}
reference = partial(Quantity, "amish", cause=UNEXPLAINED)
SETTING_NAMES = "A setting such as high/low gives the adults' immunity, then the children's vaccination."
ORDINALS = ("first", "second", "third")
COLUMNS = [
    *("cases", "fraction_infected", "fraction_districts", "days_to_last_infection", "extinct"),
    *(f"days_to_{ordinal}_case" for ordinal in ORDINALS),
]
# The low/low column's shortest circulation is 0 days, less than any infection lasts. So it ends at the last one.
_SIZES = {
    "cases": ("cases", 0.5),
    "fraction infected": ("fraction_infected", 0.005),
    "fraction of districts": ("fraction_districts", 0.005),
    "days of circulation": ("days_to_last_infection", 0.5),
}


class Mean(NamedTuple):
    """A row that is the mean of some value of each run, leaving out NaN."""

    of: Callable[[Arrays], NDArray[Any]]
    rounding: float


def _days_to(ordinal: str) -> Mean:
    def of(runs: Arrays) -> NDArray[Any]:
        return np.where(runs["cases"] > 2, runs[f"days_to_{ordinal}_case"], np.nan)

    return Mean(of, 0.5)


def _infecting(percent: int) -> Mean:
    return Mean(lambda runs: runs["fraction_infected"] > percent / 100, 0.005)


def _over_within(years: int) -> Mean:
    return Mean(lambda runs: (runs["days_to_last_infection"] <= 365 * years) & (runs["extinct"] == 1), 0.005)


MEANS = {
    "runs with no case": Mean(lambda runs: runs["cases"] == 0, 0.0005),
    "runs with over 2 cases": Mean(lambda runs: runs["cases"] > 2, 0.0005),
    **{f"days to {ordinal} case": _days_to(ordinal) for ordinal in ORDINALS},
    **{f"runs infecting over {percent}%": _infecting(percent) for percent in (1, 10, 20, 50)},
    **{f"runs over within {years} year{'s' * (years > 1)}": _over_within(years) for years in (1, 2, 3)},
}

_SETTLED_EARLY = {*list(MEANS)[:5], "runs infecting over 1%"}  # Once a run has 3 cases and 1% infected.
ONE_OUTBREAK = "It rests on the one large outbreak that was followed."

# Where the low/low column contradicts itself or the text: the nearest value that the other statement allows.
_OTHER_READINGS = {
    "days of circulation, mean": (142, "With 36% of runs over one year and 3% over two, it is at least 142."),
    "runs over within 1 year": (1 - 87 / 365, "A mean of 87 days needs at least 76%."),
    "runs over within 2 years": (1, "The longest run is given as 720 days."),
    "runs infecting over 10%": (
        0.038,
        "The text has 38 runs of 1,000 over 12%, and says that 10% is seldom passed.",
    ),
    "runs infecting over 20%": (0.001, "The text has 38 runs of 1,000 in all from 12% to 24%."),
}


def judge(name: str, setting: str, runs: Arrays, null: Arrays, quantity: Quantity) -> Row:
    """Score one cell of Table 2. `quantity` brings the row's study, name, role and cause."""
    column = {row: values[published.SETTINGS.index(setting)] for row, values in published.TABLE_2.items()}
    quantity, others = replace(quantity, published=column[name]), []
    if setting == "low/low" and name in _OTHER_READINGS:
        other, why = _OTHER_READINGS[name]
        quantity, others = replace(quantity, note=why), [other]
    if name not in MEANS:
        return _size(name, column, runs, null, quantity, others)
    mean = MEANS[name]
    quantity = replace(quantity, rounding=mean.rounding, baseline=mean_and_error(mean.of(null))[0])
    if name.startswith("runs"):
        return proportion(quantity, mean.of(runs), others)
    ours, error = mean_and_error(mean.of(runs))
    if math.isnan(column[name]):
        return quantity.not_comparable("The paper has no run with over 2 cases, and so no value.", ours)
    # The paper prints no spread for these, so its runs are taken to vary as ours do, relative to their mean.
    fewer = np.count_nonzero(runs["cases"] > 2) / (published.TABLE_2_RUNS * column["runs with over 2 cases"])
    their_error = error * column[name] / ours * math.sqrt(fewer)
    return quantity.within_monte_carlo_error(ours, *np.nan_to_num([error, their_error]))


def _size(
    name: str, column: dict[str, float], runs: Arrays, null: Arrays, quantity: Quantity, others: list[float]
) -> Row:
    """Score a least, a mean or a most. Only the published column sets the tolerance, so a long tail buys none.

    The runs with a case are taken to have exponential sizes, at the scale whose expected largest is the published one.
    """
    measure, _, statistic = name.partition(", ")
    (output, rounding), of = _SIZES[measure], _STATISTICS[statistic]
    ours = float(of(runs[output]))
    quantity = replace(quantity, rounding=rounding, baseline=float(of(null[output])))
    if statistic == "least":
        return quantity.within_published_interval(ours, quantity.published, quantity.published)
    mean, most = (max(column[f"{measure}, {each}"], rounding) for each in ("mean", "most"))
    scale = most / (math.log(published.TABLE_2_RUNS * (1 - column["runs with no case"])) + np.euler_gamma)
    if statistic == "most":
        gumbel_sd = scale * math.pi / math.sqrt(6)
        row = quantity.within_readings(ours, others, gumbel_sd, gumbel_sd)
        return replace(row, low=math.nan, high=math.nan)
    mean = min(mean, scale)
    sd, margin = math.sqrt(mean * (2 * scale - mean)), 1.96 * mean_and_error(runs[output])[1]
    row = quantity.within_readings(
        ours, others, sd / math.sqrt(len(runs[output])), sd / math.sqrt(published.TABLE_2_RUNS)
    )
    return replace(row, low=ours - margin, high=ours + margin)


_STATISTICS: dict[str, Callable[[NDArray[Any]], Any]] = {"least": np.min, "mean": np.mean, "most": np.max}


def proportion(quantity: Quantity, hits: NDArray[np.bool_], others: Sequence[float] = ()) -> Row:
    """Score a share of our runs against a published share of 1,000 runs."""
    their_error = math.sqrt(quantity.published * (1 - quantity.published) / published.TABLE_2_RUNS)
    ours, error = mean_and_error(hits)
    return quantity.within_readings(ours, others, error, their_error)


def claim(quantity: Quantity, holds: bool, holds_for_null: bool) -> Row:
    """A statement in words, scored as 1 where it holds."""
    return replace(quantity, baseline=float(holds_for_null)).within_published_interval(float(holds), 1, 1)


def mean_and_error(values: NDArray[Any]) -> tuple[float, float]:
    known = values.astype(float)
    known = known[~np.isnan(known)]
    if len(known) < 2:
        return (float(known[0]) if len(known) else math.nan), math.nan
    return float(known.mean()), float(known.std(ddof=1) / math.sqrt(len(known)))


def ratio_and_error(part: NDArray[Any], whole: NDArray[Any]) -> tuple[float, float]:
    """The ratio of two sums over independent units. It is NaN if the whole is nothing."""
    total = whole.sum() or math.nan
    ratio = part.sum() / total
    return float(ratio), float(np.linalg.norm(part - ratio * whole) / total)


def score(
    variant: str,
    runs: dict[str, Arrays],
    null: dict[str, Arrays],
    cause: str,
    fitted: str | None = None,
    abridged: Collection[str] = (),
) -> tuple[list[Row], pd.DataFrame]:
    """Every row, and the table as the report shows it. `fitted` names the column that was used for tuning.

    In the `abridged` columns, every large outbreak has the size and the length of a single one.
    """
    rows, cells = [], {}
    for setting, each in runs.items():
        quantity = reference("", 0, "fitted" if setting == fitted else "predicted", cause=cause)
        judged = [
            judge(name, setting, each, null[setting], replace(quantity, name=f"{variant}, {setting}: {name}"))
            for name in published.TABLE_2
        ]
        if setting in abridged:
            judged = list(map(_from_one_outbreak, published.TABLE_2, judged))
        marks = {"agrees": "", "differs": " *", "not comparable": " -"}
        cells[setting] = [
            f"{_short(row.ours)} ({_short(row.published)}){marks[row.verdict]}" for row in judged
        ]
        rows += judged
    ours, nulls = ([np.mean(each["cases"] == 0) for each in model.values()] for model in (runs, null))
    note = f"Judged by runs with no case: {', '.join(map(_short, ours))}."
    order = reference(f"{variant}: the four settings are in the paper's order of severity", 1, note=note)
    rows.append(claim(order, bool((np.diff(ours) > 0).all()), bool((np.diff(nulls) > 0).all())))
    heading = "ours (published); * differs, - not comparable"
    return rows, pd.DataFrame({heading: list(published.TABLE_2), **cells})


def _from_one_outbreak(name: str, row: Row) -> Row:
    """One outbreak can exceed the largest of the paper's 1,000 runs, but cannot show that ours would match it."""
    if name in _SETTLED_EARLY or name.endswith("least"):
        return row
    if name.endswith("most") and (row.verdict == "agrees" or row.ours < row.published):
        why = "Ours is of one outbreak, followed for at most three years, and the paper's is the largest of 1,000 runs."
        return replace(row, verdict="not comparable", note=why, informative=False, baseline_verdict=None)
    return replace(row, note=f"{row.note} {ONE_OUTBREAK}")


def in_group(group: str, rows: list[Row]) -> list[Row]:
    """The same rows, to be counted with the others of that group, such as a variant of the model."""
    return [replace(row, group=group) for row in rows]


def as_frame(runs: dict[str, Arrays], key: str = "setting") -> pd.DataFrame:
    scalars = {
        name: pd.DataFrame({k: v for k, v in each.items() if v.ndim == 1}) for name, each in runs.items()
    }
    return pd.concat(scalars, names=[key, "run"]).reset_index()


def _short(value: float) -> str:
    return "none" if math.isnan(value) else f"{value:.0f}" if value >= 20 else f"{round(value, 3):.3g}"
