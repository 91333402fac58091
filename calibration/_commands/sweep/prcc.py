"""Partial rank correlation coefficients (Marino et al. 2008), and a test of the monotonic response that they assume."""

from collections.abc import Mapping
from typing import Any

import numpy as np
import pandas as pd
from numpy.typing import NDArray
from scipy.special import stdtrit

Floats = NDArray[np.float64]

SPARE_POINTS = 5
_BINS = 6
_REDRAWS = 200
_VALUES_AT_ONCE = 400_000
_FALSE_ALARMS = 0.002  # For each input.
_LEAST_TURN = 0.2  # In sds of the output's rank: a smaller one hardly changes the coefficient.


def partial_rank_correlations(
    rows: pd.DataFrame, output: Floats, orders: Mapping[str, list[Any]] | None = None
) -> pd.DataFrame:
    """Each input's correlation with the output, in ranks, once the other inputs are regressed out of both.

    `orders` ranks text and flags. Text with more than two values is allowed for, but has no coefficient.
    """
    columns, ranks = _columns(rows, orders or {}), _standard_ranks(output)
    found = []
    for name, own in columns.items():
        others = np.column_stack(
            [np.ones(len(rows)), *(each for key, each in columns.items() if key != name)]
        )
        both = np.column_stack([own[:, 0], ranks])
        rest = both - others @ np.linalg.lstsq(others, both)[0]
        spare, sizes = len(rows) - others.shape[1] - 2, rest.std(axis=0)
        if own.shape[1] > 1 or sizes[0] < 1e-8 or spare < 1:
            found.append((name, np.nan, np.nan, np.nan, True))
            continue
        value = float(np.clip(np.corrcoef(rest.T)[0, 1], -1, 1)) if sizes[1] > 1e-8 else 0.0
        # Fisher's z, with the variance for ranks of Bonett and Wright (2000).
        margin = 1.96 * np.sqrt((1 + value**2 / 2) / spare)
        low, high = np.tanh(np.arctanh(value * (1 - 1e-15)) + np.array([-margin, margin]))
        found.append(
            (name, value, min(low, value), max(high, value), _is_monotonic(own[:, 0], others, ranks))
        )
    table = pd.DataFrame(found, columns=["parameter", "PRCC", "PRCC_low", "PRCC_high", "monotonic"])
    return table.sort_values("PRCC", key=abs, ascending=False, kind="stable")


def with_shared_noise(
    table: pd.DataFrame,
    rows: pd.DataFrame,
    runs: Floats,
    orders: Mapping[str, list[Any]],
    rng: np.random.Generator,
) -> pd.DataFrame:
    """Widens the intervals by the error of the replicates, which are the columns of `runs` and shared by its rows.

    The points' means are redrawn together, with a weight from Student's t for each replicate. A jackknife would
    not do, since a coefficient near 1 hardly moves until the effect changes its sign.
    """
    from scipy.stats import rankdata

    runs = runs[:, ~np.isnan(runs).all(axis=0)]
    if not (np.nanmax(runs, axis=1) > np.nanmin(runs, axis=1)).any():
        return table
    means, counts = np.nanmean(runs, axis=1, keepdims=True), (~np.isnan(runs)).sum(axis=1, keepdims=True)
    errors, count = np.nan_to_num(runs - means) / np.sqrt(counts * np.maximum(counts - 1, 1)), runs.shape[1]
    weights = rng.standard_normal((count, _REDRAWS)) / np.sqrt(
        rng.chisquare(count - 1, _REDRAWS) / (count - 1)
    )
    columns = _columns(rows, orders)
    inputs = np.column_stack([np.ones(len(rows)), *columns.values()])
    first = dict(zip(columns, np.cumsum([1, *(each.shape[1] for each in columns.values())]), strict=False))
    solver, own, redrawn = np.linalg.pinv(inputs), [first[name] for name in table["parameter"]], []
    for some in np.array_split(weights, min(len(rows) * _REDRAWS // _VALUES_AT_ONCE + 1, _REDRAWS), axis=1):
        ranks = rankdata(means + errors @ some, axis=0)
        slopes = solver @ ranks
        sizes = np.outer(np.linalg.norm(solver[own], axis=1), np.linalg.norm(ranks - inputs @ slopes, axis=0))
        redrawn.append(np.arcsinh(slopes[own] / np.maximum(sizes, 1e-6)))  # Fisher's z of the coefficient.
    value, low, high = np.arctanh(table[["PRCC", "PRCC_low", "PRCC_high"]].to_numpy().T * (1 - 1e-15))
    least, most = np.quantile(np.hstack(redrawn), [0.025, 0.975], axis=1)
    return table.assign(
        PRCC_low=np.minimum(
            np.tanh(value - np.hypot(value - low, np.maximum(value - least, 0))), table["PRCC"]
        ),
        PRCC_high=np.maximum(
            np.tanh(value + np.hypot(high - value, np.maximum(most - value, 0))), table["PRCC"]
        ),
    )


def _is_monotonic(own: Floats, others: Floats, output: Floats) -> bool:
    """False if, with the others allowed for, the output clearly both rises and falls between bins of the input."""
    levels, bins = np.unique(own, return_inverse=True)
    if len(levels) > _BINS:
        bins = np.unique(_ranks(own) * _BINS // (len(own) + 1), return_inverse=True)[1]
    size, rest = bins.max() + 1, others[:, 1:]
    powers = (1, 2, 3) if len(own) > 10 * others.shape[1] else (1,)
    design = np.column_stack([np.eye(size)[bins], *(rest**power for power in powers)])
    if size < 3 or (spare := len(own) - design.shape[1]) < SPARE_POINTS:
        return True
    solver = np.linalg.pinv(design)
    residuals = output - design @ (solver @ output)
    earlier, later = np.triu_indices(size, 1)
    weights = solver[later] - solver[earlier]
    changes, errors = weights @ output, np.sqrt(weights**2 @ residuals**2 * len(own) / spare)
    clear = np.abs(changes) > np.maximum(-stdtrit(spare, _FALSE_ALARMS / size) * errors, _LEAST_TURN)
    return not ((changes[clear] > 0).any() and (changes[clear] < 0).any())


def _columns(rows: pd.DataFrame, orders: Mapping[str, list[Any]]) -> dict[str, Floats]:
    return {name: _ranked(rows[name].to_numpy(), orders.get(name)) for name in rows}


def _ranked(values: NDArray[np.generic], order: list[Any] | None) -> Floats:
    places = values if order is None else pd.Index(order).get_indexer(pd.Index(values))
    levels, level = np.unique(places, return_inverse=True)
    if order and len(levels) > 2:
        return np.eye(len(levels))[level, 1:]
    return _standard_ranks(level)[:, None]


def _ranks(values: NDArray[np.generic]) -> Floats:
    return pd.Series(values).rank().to_numpy()


def _standard_ranks(values: NDArray[np.generic]) -> Floats:
    ranks = _ranks(values)
    return (ranks - ranks.mean()) / (ranks.std() or 1)
