"""Sobol and Morris indices through SALib, allowing for simulation noise.

Replicates are averaged in groups, and the analysis is repeated with each group left out. For Sobol, whose
variance components are quadratic in the output, that jackknife removes the bias from noise exactly. For both
it gives the noise's share of the interval, which is added to SALib's bootstrap over the design.
"""

import warnings
from typing import Any

import numpy as np
import pandas as pd
from numpy.typing import NDArray

from calibration._commands.sweep.layout import MORRIS_LEVELS, Design, salib_problem

Floats = NDArray[np.float64]

GROUPS = 8
_RESAMPLES = 200


def indices(design: Design, sums: Floats, counts: Floats) -> tuple[pd.DataFrame | None, str]:
    """One output's indices, most important first, or None; and a remark, which may be empty.

    `sums` and `counts` are of the output's finite values, by point and group of replicates.
    """
    kind, names, block = design.kind, list(design.groups), design.block
    whole = (counts.sum(axis=1) > 0).reshape(-1, block).all(axis=1)
    if whole.sum() < max(2, len(whole) / 2):
        return None, "has no indices, since it is missing at too many points"
    remark = (
        ""
        if whole.all()
        else f"is missing in {(~whole).mean():.0%} of the design, which its indices leave out"
    )
    kept = np.repeat(whole, block)
    sums, counts = sums[kept], counts[kept]
    mean = sums.sum(axis=1) / counts.sum(axis=1)
    if np.ptp(mean) <= 1e-12 * np.abs(mean).max():
        return None, "does not change with any parameter, so it has no indices"
    rest = counts.sum(axis=1) - counts.T
    without = (
        list(np.where(rest > 0, (sums.sum(axis=1) - sums.T) / np.maximum(rest, 1), mean))
        if len(rest) > 1
        else []
    )
    with warnings.catch_warnings():
        warnings.simplefilter("ignore")
        if kind == "sobol":
            columns = _sobol_in_blocks(len(names), block, mean, without)
        else:
            assert design.unit is not None
            factors = np.array([design.step_factors.get(name, 1) for name in names])
            columns = {key: each * factors for key, each in _morris(design.unit[kept], mean, without).items()}
    if columns is None:
        return None, "varies no more than its noise, so it has no indices. Raise replicates"
    table = pd.DataFrame({"parameter": names, **columns})
    return table.sort_values("ST" if kind == "sobol" else "mu_star", ascending=False, kind="stable"), remark


def _sobol_in_blocks(size: int, block: int, mean: Floats, without: list[Floats]) -> dict[str, Floats] | None:
    """Dependent inputs have one set of points for ST and another for S1, each laid out as SALib's is."""
    if block == size + 2:
        return _sobol(size, mean, without)
    places = np.arange(len(mean)).reshape(-1, block)
    total, alone = (
        _sobol(size, mean[rows], [each[rows] for each in without])
        for rows in (places[:, [0, *range(start, start + size), -1]].ravel() for start in (1, size + 1))
    )
    return total and alone and {key: (alone if key.startswith("S1") else total)[key] for key in total}


def _sobol(size: int, mean: Floats, without: list[Floats]) -> dict[str, Floats] | None:
    from SALib.analyze import sobol

    def analyse(values: Floats, resamples: int) -> tuple[Any, Floats, float]:
        found = sobol.analyze(
            salib_problem(size), values, calc_second_order=False, num_resamples=resamples, seed=1
        )
        variance = values.reshape(-1, size + 2)[:, [0, -1]].var()
        return found, np.nan_to_num([found["S1"], found["ST"]]) * variance, variance

    found, parts, variance = analyse(mean, _RESAMPLES)
    noise = np.zeros((2, size))
    if without:
        _, other_parts, other_variances = map(
            np.array, zip(*(analyse(values, 2) for values in without), strict=True)
        )
        groups = len(without)
        noise = _jackknife_margin(other_parts / np.maximum(other_variances, 1e-300)[:, None, None])
        parts = groups * parts - (groups - 1) * other_parts.mean(axis=0)
        variance, raw = groups * variance - (groups - 1) * other_variances.mean(), variance
        if variance < 0.05 * raw:
            return None
    else:
        raw = variance
    columns: dict[str, Floats] = {}
    for name, part, margin in zip(("S1", "ST"), parts, noise, strict=True):
        columns |= _with_interval(
            name, part / variance, np.hypot(found[f"{name}_conf"], margin) * raw / variance
        )
    return columns


def _morris(unit: Floats, mean: Floats, without: list[Floats]) -> dict[str, Floats]:
    from SALib.analyze import morris

    def analyse(values: Floats, resamples: int) -> Any:
        return morris.analyze(
            salib_problem(unit.shape[1]), unit, values, resamples, num_levels=MORRIS_LEVELS, seed=1
        )

    found = analyse(mean, _RESAMPLES)
    noise = (
        _jackknife_margin(np.array([analyse(values, 2)["mu_star"] for values in without])) if without else 0.0
    )
    columns = _with_interval(
        "mu_star", np.array(found["mu_star"]), np.hypot(np.array(found["mu_star_conf"]), noise)
    )
    columns["mu_star_low"] = np.maximum(columns["mu_star_low"], 0)
    return columns | {"mu": np.array(found["mu"]), "sigma": np.array(found["sigma"])}


def _jackknife_margin(estimates: Floats) -> Floats:
    return 1.96 * estimates.std(axis=0) * np.sqrt(len(estimates) - 1)


def _with_interval(name: str, estimate: Floats, margin: Floats) -> dict[str, Floats]:
    return {name: estimate, f"{name}_low": estimate - margin, f"{name}_high": estimate + margin}
