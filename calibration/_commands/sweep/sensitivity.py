"""Gives each output of a sweep the indices of its design, and says which of them cannot be trusted."""

from collections.abc import Iterator, Mapping
from dataclasses import dataclass, field
from typing import Any

import numpy as np
import pandas as pd
from numpy.typing import NDArray

from calibration._commands.sweep.contrasts import difference
from calibration._commands.sweep.indices import GROUPS, indices
from calibration._commands.sweep.layout import MOST_SCENARIOS, Design
from calibration._commands.sweep.prcc import SPARE_POINTS, partial_rank_correlations, with_shared_noise
from calibration._commands.sweep.store import Store
from calibration._commands.sweep.surrogate import FEWEST_RUNS, Accuracy, surrogate_indices
from targets._internal import Check, noted

Floats = NDArray[np.float64]

_MOST_ELEMENTS = {"surrogate": 20, "sobol": 40, "morris": 40, "lhs": 120}
_LEAST_PREDICTED, _MOST_MISSED = 0.5, 0.2
_WIDE_BY_NOISE = 0.25
_NARROW = Check("indices-narrow", "The indices are precise enough to rank the inputs", "fit")
_TAIL = Check("indices-tail", "No output's variance rests on a few runs", "fit")
_MONOTONIC = Check("monotonic-response", "Each output only rises or only falls with each input", "fit")
_REPLICATES = Check("enough-replicates", "No PRCC rests on the chance of a few replicates", "fit")
_HELD_OUT = Check("surrogate-held-out", "The surrogate predicts runs that it has not seen", "fit")
_CONSTANT = "does not change with any parameter, so it has no indices"
_ADVICE = {
    _NARROW: "The intervals are too wide to rank the inputs of {}: the first overlaps the last. Raise points.",
    _TAIL: "A long tail makes the indices and their intervals unreliable for {}. Use the output's log, as a derived "
    "quantity, or design = 'lhs', whose rank correlations do not mind a tail.",
    _MONOTONIC: "The response is not monotonic for {}, so PRCC may understate the effect or have either sign. "
    "Use design = 'surrogate'.",
    _REPLICATES: "There are too few replicates for the PRCC of {}. Every point shares them, so their noise can pass "
    "for an effect. Raise replicates, or use design = 'surrogate'.",
    _HELD_OUT: "The surrogate predicts held-out runs poorly for {}, so its indices may be wrong. Raise points, or "
    "use design = 'sobol'.",
}


@dataclass
class _Analysis:
    """One column's indices, if it has any. `doubts` has, for each check made, what failed it or else nothing."""

    table: pd.DataFrame | None = None
    remark: str = ""
    doubts: dict[Check, str] = field(default_factory=dict)
    accuracy: Accuracy | None = None


def sensitivity_tables(
    design: Design, store: Store, scalars: list[str], series: Mapping[str, pd.DataFrame], seed: int
) -> tuple[dict[str, pd.DataFrame], list[Check]]:
    """The tables "sensitivity" and "surrogate". `series` has the places of each array's elements."""
    if design.scenarios.count > MOST_SCENARIOS:
        return {}, [_NARROW.skipped(f"There are no indices for more than {MOST_SCENARIOS} scenarios.")]
    if design.kind == "lhs" and design.samples < (fewest := len(design.groups) + SPARE_POINTS):
        return {}, [_NARROW.skipped(f"There is no PRCC, since it needs at least {fewest} points here.")]
    columns: list[tuple[str, Any, dict[str, Any]]] = [(name, name, {}) for name in scalars]
    for name, places in series.items():
        spaced = places.iloc[:: -(-len(places) // _MOST_ELEMENTS[design.kind])]
        columns += [(name, (name, place["element"]), place) for place in spaced.to_dict("records")]
    analyses: dict[str, list[_Analysis]] = {}
    ranked, accuracies = [], []
    for name, key, place in columns:
        for output, runs in _responses(design, name, store[key]):
            found = _analyse(design, runs, np.random.default_rng(seed))
            analyses.setdefault(output, []).append(found)
            if found.table is not None:
                ranked.append(found.table.assign(**place))
                ranked[-1].insert(0, "output", output)
            if found.accuracy:
                accuracies.append({"output": output, **found.accuracy._asdict(), **place})
    tables = {"sensitivity": pd.concat(ranked, ignore_index=True)} if ranked else {}
    return tables | ({"surrogate": pd.DataFrame(accuracies)} if accuracies else {}), _checks(design, analyses)


def _responses(design: Design, name: str, column: Floats) -> Iterator[tuple[str, Floats]]:
    """The output by point and replicate in each scenario, or with a baseline its difference from that."""
    scenarios, runs = design.scenarios, design.by_scenario(column)
    if scenarios.baseline:
        for at in design.compared():
            yield (
                f"{name} ({scenarios.label(at)}) minus baseline",
                difference(runs[at], runs[scenarios.baselines()[at]]),
            )
    else:
        for at in np.unique(design.scenario):
            yield f"{name} ({scenarios.label(at)})" if scenarios.count > 1 else name, runs[at]


def _analyse(design: Design, runs: Floats, rng: np.random.Generator) -> _Analysis:
    counts = (~np.isnan(runs)).sum(axis=1)
    means = np.nansum(runs, axis=1)[counts > 0] / counts[counts > 0]
    if design.kind in ("sobol", "morris"):
        found = _by_blocks(design, runs)
    else:
        found = _by_regression(design, runs, means, counts > 0, rng)
    if found.table is not None:
        if design.kind in ("sobol", "surrogate"):
            found.doubts[_TAIL] = _long_tail(means, design.block)
        if len(found.table) > 1:
            found.doubts[_NARROW] = _too_wide(found.table)
    return found


def _by_blocks(design: Design, runs: Floats) -> _Analysis:
    count = min(design.replicates, GROUPS)
    sums = np.column_stack([np.nansum(runs[:, group::count], axis=1) for group in range(count)])
    counts = np.column_stack([(~np.isnan(runs[:, group::count])).sum(axis=1) for group in range(count)])
    table, remark = indices(design, sums, counts.astype(float))
    return _Analysis(table, remark)


def _by_regression(
    design: Design, runs: Floats, means: Floats, known: NDArray[np.bool_], rng: np.random.Generator
) -> _Analysis:
    tried = np.unique(design.sample).size
    fewest = FEWEST_RUNS if design.kind == "surrogate" else len(design.groups) + SPARE_POINTS
    if len(means) < max(fewest, tried / 2):
        return _Analysis(remark="has no indices, since it is missing at too many points")
    if np.ptp(means) <= 1e-12 * np.abs(means).max():
        return _Analysis(remark=_CONSTANT)
    rows, found = design.sampled[known], _Analysis()
    if len(means) < tried:
        use = "leave out" if design.kind == "lhs" else "fill in from the rest"
        found.remark = f"is missing in {1 - len(means) / tried:.0%} of the design, which its indices {use}"
    if design.kind == "lhs":
        plain = partial_rank_correlations(rows, means, design.orders)
        found.table = with_shared_noise(plain, rows, runs[known], design.orders, rng)
        if design.replicates > 1:
            before, after = (each["PRCC_high"] - each["PRCC_low"] for each in (plain, found.table))
            noisy = ", ".join(plain["parameter"][after - before > np.maximum(before, _WIDE_BY_NOISE)])
            found.doubts[_REPLICATES] = noisy and f" with {noisy}"
        turning = ", ".join(found.table["parameter"][~found.table["monotonic"]])
        found.doubts[_MONOTONIC] = turning and f" in {turning}"
        return found
    assert design.inputs
    found.table, accuracy = surrogate_indices(rows, means, design.inputs, design.groups, rng)
    poor = accuracy.predicted < _LEAST_PREDICTED or accuracy.missed > _MOST_MISSED
    noise = f", and about {accuracy.noise:.0%} is noise" * (accuracy.noise >= 0)
    found.doubts[_HELD_OUT] = f" (it predicts {max(accuracy.predicted, 0):.0%} of the variance{noise})" * poor
    found.accuracy = accuracy
    return found


def _long_tail(means: Floats, block: int) -> str:
    """Points over kurtosis is how many points a variance in effect rests on. A block's points count as two."""
    squares = np.sort((means - means.mean()) ** 2)[::-1]
    kurtosis = np.mean(squares**2) / squares.mean() ** 2
    if kurtosis < 12 or len(means) / max(block / 2, 1) / kurtosis > 50:
        return ""
    top = int(np.searchsorted(squares.cumsum(), squares.sum() / 2)) + 1
    return f" (half of its variance comes from {top:,} of {len(means):,} points)"


def _too_wide(table: pd.DataFrame) -> str:
    """Inputs that are known to matter equally are no fault, so the intervals must be wide as well as overlap."""
    name = next(each for each in ("ST", "PRCC", "mu_star") if each in table)
    table = table.dropna(subset=name)
    low, high = table[f"{name}_low"].to_numpy(), table[f"{name}_high"].to_numpy()
    if len(table) < 2:
        return ""
    widest = (high - low).max() / {"ST": 1, "PRCC": 2, "mu_star": 2 * table[name].max() or 1}[name]
    if name == "PRCC":
        low, high = np.maximum(np.maximum(low, -high), 0), np.maximum(high, -low)
    return f" (by {name})" * bool(low.max() <= high.min() and widest > 0.25)


def _checks(design: Design, analyses: Mapping[str, list[_Analysis]]) -> list[Check]:
    """A series is named once. It may well start at a constant, and at some element any two inputs cross."""
    checks = []
    for output, own in analyses.items():
        some = any(each.table is not None for each in own)
        remarks = [each.remark for each in own if each.remark and not (some and each.remark == _CONSTANT)]
        if remarks and not (design.kind == "lhs" and remarks[0] == _CONSTANT):
            where = f", at {len(remarks)} of {len(own)} elements," * (len(own) > 1)
            checks += noted("indices", "fit", f"The output {output}{where} {remarks[0]}.")
    for check, advice in _ADVICE.items():
        made = {
            name: [each.doubts[check] for each in own if check in each.doubts]
            for name, own in analyses.items()
        }
        failures = []
        for name, doubts in made.items():
            failed = [doubt for doubt in doubts if doubt]
            if len(failed) > len(doubts) * (0.5 if check is _NARROW else 0):
                where = f" at {len(failed)} of {len(doubts)} elements" * (len(analyses[name]) > 1)
                failures.append(f"{name}{failed[0]}{where}")
        if any(made.values()):
            more = f"; and {len(failures) - 6} more" * (len(failures) > 6)
            checks.append(check.verdict(bool(failures) and advice.format("; ".join(failures[:6]) + more)))
    if design.kind in ("sobol", "morris", "lhs") and design.replicates == 1:
        checks += noted(
            "one-replicate",
            "fit",
            "With one replicate, the indices cannot allow for noise. For a stochastic model, use more.",
        )
    return checks
