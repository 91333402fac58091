"""Partial rank correlation coefficients (Marino et al. 2008), and a test of the monotonic response that they assume."""

import numpy as np
import pandas as pd
from numpy.typing import NDArray
from scipy.special import stdtrit

Floats = NDArray[np.float64]

SPARE_POINTS = 5
_BINS = 6
_FALSE_ALARMS = 0.002  # For each input.
_LEAST_TURN = 0.2  # In sds of the output's rank: a smaller one hardly changes the coefficient.


def partial_rank_correlations(rows: pd.DataFrame, output: Floats) -> pd.DataFrame:
    """Each input's correlation with the output, in ranks, once the other inputs are regressed out of both.

    Text with more than two values has no order, so it is allowed for but has no coefficient.
    """
    columns, ranks = {name: _ranked(rows[name].to_numpy()) for name in rows}, _standard_ranks(output)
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


def _ranked(values: NDArray[np.generic]) -> Floats:
    levels, level = np.unique(values.astype(str) if values.dtype == object else values, return_inverse=True)
    if values.dtype.kind not in "biuf" and len(levels) > 2:
        return np.eye(len(levels))[level, 1:]
    return _standard_ranks(level)[:, None]


def _ranks(values: NDArray[np.generic]) -> Floats:
    return pd.Series(values).rank().to_numpy()


def _standard_ranks(values: NDArray[np.generic]) -> Floats:
    ranks = _ranks(values)
    return (ranks - ranks.mean()) / (ranks.std() or 1)
