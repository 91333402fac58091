"""Reads a sampling design from a table's columns, and notices columns that look like one."""

import re
from collections.abc import Iterable, Mapping
from itertools import compress
from typing import Any

import numpy as np
from numpy.typing import NDArray

from targets._checks import Check
from targets._errors import DataError, suggest
from targets._sampling.design import Clusters, Floats, Indices, Sampling, distinct_pairs
from targets._tables.cells import column_key, gaps_among, is_missing, words
from targets._tables.identifiers import warn_if_rounded
from targets._tables.mapping import IGNORE, columns_line
from targets._tables.reading import some
from targets._tables.table import Table, reading_of

Mask = NDArray[np.bool_]
Columns = Any
"""A Table, or columns in memory that are read like one."""

# These only prompt a warning. They include the names in DHS, MICS and NHANES files.
CLUSTER = (
    r"(cluster|clust|psu|ea|enumeration_area|village|hv001|v001|hh1)(_?(id|no|nr|num|number|code|name))?"
)
WEIGHT = (
    r"((sampl(e|ing)|survey|design|hh|household|person|final|post|p|s|f)_|[a-z]*)(weights?|wt|wgt)|i?pw|hv005|v005"
    r"|wt[a-z]+_?\d_?yr"
)
_LOOKS = {"weights": WEIGHT, "clusters": rf"{CLUSTER}|\w*psu|h?v021"}
_MEANINGS = {"weights": "sampling weight", "clusters": "cluster", "strata": "stratum"}
_EXAMPLE = 'sampling = { weights = "w", clusters = "psu", strata = "region" }'
_FEWEST_DEGREES = 8  # The National Center for Health Statistics doubts a variance that rests on fewer.


def design_columns(given: Any) -> dict[str, list[str]]:
    """The columns that each key of `sampling` names."""
    if not isinstance(given, Mapping):
        raise DataError(f"sampling is {repr(given)[:60]}, but it must name columns, as in {_EXAMPLE}.")
    found = {}
    for key, value in given.items():
        if key not in _MEANINGS:
            raise DataError(f"sampling has no key '{key}'. {suggest(str(key), _MEANINGS)}")
        names = found[key] = list(value) if isinstance(value, list | tuple) else [value]
        if not names or not all(isinstance(name, str) for name in names):
            raise DataError(
                f"sampling.{key} must be the name of one of the data's columns, as in {_EXAMPLE}."
            )
        if len(names) > 1 and key != "strata":
            first = " Name the units that were drawn first, such as villages: the variance between them holds the rest."
            raise DataError(f"sampling.{key} must be one column.{first * (key == 'clusters')}")
    return found


def read_sampling(
    table: Columns,
    given: Any,
    has_data: Any,
    *,
    units: Indices | None = None,
    counts: Any = 1.0,
    households: Indices | None = None,
) -> Sampling | None:
    """The design that `given` names, with a unit for each row. An empty one declares a simple random sample.

    A row without data needs no weight, but its cluster still counts. `units` gives each unit's row, where a row has
    several, such as its positives and its negatives. `counts` says how many alike a unit stands for. Without clusters,
    each was sampled alone; or else each of `households` was, whose rows must agree on the design.
    """
    if given is None or not (columns := design_columns(given)):
        return None
    rows = np.arange(len(has_data)) if units is None else units
    size, weight = len(rows), np.ones(len(has_data))
    count = np.broadcast_to(np.asarray(counts, float), size)
    strata = _labels(table, columns.get("strata", []), "stratum", has_data)
    if "weights" in columns:
        weight = _weights(table, columns["weights"][0], has_data, strata)
    weight, strata = weight[rows], strata[rows]
    names: NDArray[Any]
    if "clusters" in columns:
        names = _labels(table, columns["clusters"], "cluster", has_data)[rows]
    else:
        names = np.arange(size) if households is None else _first_rows(households)
    if households is not None:
        _require_alike(table, columns, households, {"weights": weight, "clusters": names, "strata": strata})
    for key, named in columns.items() if isinstance(table, Table) else ():
        for name in named:
            table.means(name, f"the {_MEANINGS[key]}")
    placed = (count > 0) | ("clusters" in columns)
    for key, labels in (("clusters", names), ("strata", strata)):
        placed &= labels != "" if key in columns else True
    cluster = np.full(size, -1)
    first, cluster[placed] = distinct_pairs(strata[placed], names[placed])
    first = np.flatnonzero(placed)[first]
    copies = np.ones(len(first)) if "clusters" in columns else count[first]
    used = np.bincount(cluster[placed], (has_data[rows] & (weight * count > 0))[placed]) > 0
    clusters = Clusters(names[first], strata[first], copies, used)
    _require_variance(table, columns, clusters, rows[first])
    return Sampling(np.arange(size), weight, cluster, count, clusters, dict(given))


def _first_rows(households: Indices) -> Indices:
    _, first, home = np.unique(households, return_index=True, return_inverse=True)
    return first[home]


def _weights(table: Columns, name: str, has_data: Mask, strata: NDArray[np.str_]) -> Floats:
    # Where each stratum has one weight, a 999 is its weight, and no code for a gap.
    pairs = set(zip(strata[has_data].tolist(), compress(table.peek(name), has_data), strict=True))
    quiet = {"quiet": len(pairs) == len(dict(pairs))} if isinstance(table, Table) else {}
    weight = table.numbers(name, allow_missing=True, **quiet)
    for row in np.flatnonzero(has_data & np.isnan(weight))[:1].tolist():
        raise table.error(
            row,
            f"{name} is missing, but this row has data, so it needs a sampling weight. Fill it in, or give 0 to leave "
            "the row out.",
        )
    for row in np.flatnonzero(has_data & ((weight < 0) | np.isinf(weight)))[:1].tolist():
        raise table.error(
            row,
            f"{name} is {weight[row]:g}, but a sampling weight is the number of people that a row stands for: "
            "finite, and not negative. Correct it, or give 0 to leave the row out.",
        )
    if not weight[has_data].any():
        raise DataError(f"{table.name}: {name} is 0 in every row that has data, so there is nothing to fit.")
    return np.where(has_data, weight, 0.0)


def _labels(table: Columns, names: list[str], noun: str, has_data: Mask) -> NDArray[np.str_]:
    """Each row's label, which is empty where it has none."""
    labels = np.full(len(has_data), "")
    for at, name in enumerate(names):
        cells = np.array(table.text(name, allow_missing=True), str)
        if "NA" in (written := table.peek(name)) and "NA" not in gaps_among(written):
            cells = np.where(np.array(written) == "NA", "NA", cells)
        if isinstance(table, Table):
            warn_if_rounded(table, name)
        for row in np.flatnonzero(has_data & (cells == ""))[:1].tolist():
            raise table.error(
                row,
                f"{name} is {table.peek(name)[row] or 'empty'}, but this row has data, so it needs a {noun}.",
            )
        labels = np.where((cells == "") | (labels == ""), "", labels + " / " + cells) if at else cells
    return labels


def _require_alike(
    table: Columns, columns: dict[str, list[str]], households: Indices, values: dict[str, NDArray[Any]]
) -> None:
    first = _first_rows(households)
    for key, names in columns.items():
        for row in np.flatnonzero(values[key] != values[key][first])[:1].tolist():
            remedy = "Give every member the household's own weight"
            if key != "weights":
                line = columns_line("household", [names[0], "household"])
                remedy = f"If households' numbers start again in each, write {line}"
            raise table.error(
                row,
                f"{' / '.join(names)} is {values[key][row]}, but {values[key][first[row]]} for another member of this "
                f"household. Households are fitted whole, so each has one {_MEANINGS[key]}. {remedy}.",
            )


def _require_variance(
    table: Columns, columns: dict[str, list[str]], clusters: Clusters, rows: Indices
) -> None:
    """Refuse a design whose variance cannot be estimated. `rows` has one of each cluster's."""
    noun = "cluster" if "clusters" in columns else "row"
    names, stratum = np.unique(clusters.strata, return_inverse=True)
    lone = (np.bincount(stratum, clusters.copies) == 1) & (np.bincount(stratum, clusters.used) > 0)
    if "strata" in columns and lone.any():
        at = int(np.argmax(lone))
        others = f" So it is for {some(names[lone][1:].tolist())}." * bool(lone.sum() > 1)
        raise table.error(
            int(rows[np.argmax(stratum == at)]),
            f"the stratum {names[at]} of {' / '.join(columns['strata'])} has only one {noun}, so its variance cannot "
            f"be estimated.{others} Merge it with a stratum like it, by giving both one label; or leave strata out, "
            "which makes intervals a little too wide.",
        )
    if clusters.degrees_of_freedom < 1:
        raise DataError(
            f"{table.name}: too few {noun}s have data to estimate a variance: {clusters.count}"
            + f", in {clusters.strata_count} strata" * ("strata" in columns)
            + f". It takes two in one stratum, and about {_FEWEST_DEGREES} more for a sound interval."
        )


def enough_clusters(clusters: Clusters) -> Check:
    """Whether the design's variance rests on enough clusters."""
    freedom = clusters.degrees_of_freedom
    failure = (
        f"The design has too few clusters: {clusters.count} in {clusters.strata_count} "
        f"{'stratum' if clusters.strata_count == 1 else 'strata'}, which leaves {freedom} "
        f"degree{'s' * (freedom > 1)} of freedom where {_FEWEST_DEGREES} are wanted. The intervals are widened by "
        "Student's t, but their width is itself uncertain, and they may miss more often than they claim."
    )
    check = Check("enough-clusters", "The design has enough clusters", "data")
    return check.verdict(freedom < _FEWEST_DEGREES and failure)


def design_doubts(table: Columns, given: Any, used: Iterable[str] = (), *, weights: bool = True) -> list[str]:
    """Warn of each ignored column whose name suggests weights or clusters that `given` does not declare.

    A file's record takes the warnings, since another target may yet use the column. Those of data in memory, where
    `used` names the columns that were read, are returned.
    """
    if given is not None and not given:
        return []
    keys, taken, found = [column_key(name) for name in table.columns], set(map(column_key, used)), {}
    in_file = isinstance(table, Table)
    for name in table.unused if isinstance(table, Table) else table.columns:
        for key, pattern in _LOOKS.items():
            if (
                key in (given or ())
                or (key == "weights" and not weights)
                or not re.fullmatch(pattern, "_".join(words(name)))
            ):
                continue
            if column_key(name) in taken or keys.count(column_key(name)) > 1:
                continue
            cells = [cell for cell in table.peek(name) if not is_missing(cell)]
            if 1 < len(set(cells)) < len(cells) + (key == "weights"):
                harm = (
                    "the estimates describe the sample alone"
                    if key == "weights"
                    else "the intervals are too narrow"
                )
                found[name] = (
                    f"the column '{name}' was ignored, but it may hold the survey's {key}. If so, {harm}: write "
                    f'sampling = {{ {key} = "{name}" }}. If not, '
                    + (f"write {columns_line(IGNORE, name)}." if in_file else "drop the column.")
                )
    if not isinstance(table, Table):
        return list(found.values())
    reading_of(table).suspects |= found
    return []


def simple_random_sample(subject: str) -> Check:
    """The assumption to show where a sample of people or households has no `sampling`."""
    return Check("simple-random-sample", "The data are a simple random sample", "data").assumed(
        f"{subject} a simple random sample. If so, write sampling = {{}}. If the survey has weights, clusters or "
        f"strata, name their columns: {_EXAMPLE}."
    )
