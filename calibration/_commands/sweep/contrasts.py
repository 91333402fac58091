"""Compares each scenario with its baseline, in pairs of runs that share their random stream and posterior draw."""

import numpy as np
import pandas as pd
from numpy.typing import NDArray
from scipy.special import stdtrit

from calibration._commands.sweep.layout import Design
from calibration._commands.sweep.store import Store

Floats = NDArray[np.float64]

_ROUNDING = 1e-12


def contrasts(design: Design, store: Store, outputs: list[str]) -> pd.DataFrame:
    """A row for each output, and each scenario that is not its own baseline."""
    scenarios, baselines = design.scenarios, design.scenarios.baselines()
    compared = design.compared()
    parts = []
    for output in outputs:
        runs = design.by_scenario(store[output]).reshape(scenarios.count, -1)
        found = pd.DataFrame(paired(runs[compared], runs[baselines[compared]]))
        if design.kind == "lhs":
            differences = difference(runs[compared], runs[baselines[compared]])
            found = found.assign(**_over_shared_streams(differences.reshape(len(found), design.samples, -1)))
        parts.append(beside_values(output, scenarios.table(compared), found))
    return pd.concat(parts, ignore_index=True)


def beside_values(output: str, values: pd.DataFrame, found: pd.DataFrame) -> pd.DataFrame:
    """The output's name, the scenarios' values and what was found. A swept name that is taken ends in `_value`."""
    values = values.rename(columns={name: f"{name}_value" for name in ("output", *found)})
    return pd.concat([pd.DataFrame({"output": output}, index=found.index), values, found], axis=1)


def difference(runs: Floats, baseline: Floats) -> Floats:
    """Scenario minus baseline, which is zero where they differ only by rounding."""
    change = runs - baseline
    return np.where(np.abs(change) <= _ROUNDING * np.abs(baseline), 0.0, change)


def _over_shared_streams(differences: Floats) -> dict[str, Floats]:
    """The mean's error, and how many independent pairs these are worth. The axes are scenario, point and replicate.

    Every point has the same streams, so the error is clustered both ways (Cameron, Gelbach and Miller 2011).
    """
    whole = ~np.isnan(differences)
    pairs, streams = whole.sum(axis=(1, 2)), whole.any(axis=1).sum(axis=1)
    with np.errstate(all="ignore"):
        rest = differences - (np.nansum(differences, axis=(1, 2)) / pairs)[:, None, None]
        by_stream, by_point, by_pair = (
            (sums.reshape(len(pairs), -1) ** 2).sum(axis=1) / pairs**2 * count / np.maximum(count - 1, 1)
            for sums, count in (
                (np.nansum(rest, axis=1), streams),
                (np.nansum(rest, axis=2), whole.any(axis=2).sum(axis=1)),
                (np.nan_to_num(rest), pairs),
            )
        )
        variance = np.max([by_stream, by_point, by_stream + by_point - by_pair], axis=0)
        # A few streams may agree by chance, which Student's t allows for.
        worth = pairs * by_pair / by_stream * (1.96 / stdtrit(streams - 1, 0.975)) ** 2
    return {
        "difference_error": np.where(streams > 1, np.sqrt(variance), np.nan),
        "effective_pairs": np.where(streams > 1, np.fmin(np.maximum(worth, streams), pairs).round(), np.nan),
    }


def paired(runs: Floats, baseline: Floats) -> dict[str, Floats]:
    """For each row: the mean difference and the ratio of the means, each with the central 95% of its pairs."""
    differences = difference(runs, baseline)
    whole = ~np.isnan(differences)
    pairs = whole.sum(axis=1)
    with np.errstate(all="ignore"):
        mean = np.nansum(differences, axis=1) / pairs
        error = np.sqrt(np.nansum((differences - mean[:, None]) ** 2, axis=1) / (pairs * (pairs - 1)))
        ratio = runs.sum(axis=1, where=whole) / baseline.sum(axis=1, where=whole)
        ratios = np.where(differences == 0, 1.0, runs / baseline)  # None against none is no change.
        lower, higher = (differences < 0).sum(axis=1) / pairs, (differences > 0).sum(axis=1) / pairs
    meaningless = ~np.isfinite(ratio) | ((baseline < 0).any(axis=1) & (baseline > 0).any(axis=1))
    ratio[meaningless], ratios[meaningless] = np.nan, np.nan
    return {
        "difference": mean,
        "difference_low": row_quantile(differences, 0.025),
        "difference_high": row_quantile(differences, 0.975),
        "ratio": ratio,
        "ratio_low": row_quantile(ratios, 0.025),
        "ratio_high": row_quantile(ratios, 0.975),
        "chance_lower": lower,
        "chance_higher": higher,
        "difference_error": np.where(pairs > 1, error, np.nan),
        "pairs": pairs,
    }


def row_quantile(values: Floats, level: float) -> Floats:
    """As numpy's nanquantile along rows, which loops over them and loses infinities."""
    ordered, rows = np.sort(values, axis=1), np.arange(len(values))
    place = level * np.maximum((~np.isnan(values)).sum(axis=1) - 1, 0)
    below, above = ordered[rows, np.floor(place).astype(int)], ordered[rows, np.ceil(place).astype(int)]
    with np.errstate(invalid="ignore"):
        between = below + (place % 1) * (above - below)
    return np.where(np.isinf(below), below, np.where(np.isinf(above), above, between))
