"""The outputs of a sweep that are arrays: which are kept, and their bands in each scenario."""

from collections.abc import Iterator, Mapping
from dataclasses import dataclass, field
from typing import Any

import numpy as np
import pandas as pd

from calibration._commands.forecast import array_tables
from calibration._commands.sweep.contrasts import beside_values, paired, row_quantile
from calibration._commands.sweep.layout import Design
from calibration._commands.sweep.store import Store
from calibration._evaluation.recorders import Group, LabelRecorder
from targets._internal import Check, noted

TOO_LONG = "[...]"
"""Ends the name of a blank that stands in a record for an array that was left out."""

_MOST_VALUES = 4000
_MOST_ROWS = 500_000


class SeriesRecorder(LabelRecorder):
    """Keeps the named outputs whole; or else every single number, and as many arrays as fit."""

    def __init__(self, names: tuple[str, ...] | None) -> None:
        super().__init__()
        object.__setattr__(self, "names", names)

    def record(
        self, outputs: Mapping[str, Any], rng: np.random.Generator, batch: bool = False
    ) -> dict[str, Any]:
        kept, room = {}, _MOST_VALUES
        for name, value in super().record(outputs, rng).items():
            if not isinstance(value, np.ndarray):
                kept[name] = value
            elif self.names or value.size <= max(room, 1):
                kept[name], room = value, room - value.size
            else:
                kept[name + TOO_LONG] = np.nan
        return kept


@dataclass
class _Layouts:
    """One run of each layout that an output has had, with the number of each of its elements."""

    examples: dict[Any, tuple[Group, list[int]]] = field(default_factory=dict)
    numbers: dict[Any, int] = field(default_factory=dict)

    def elements(self, group: Group) -> list[int]:
        """Where there are labels, an element is the same label in every run."""
        layout = group.values.shape[1:], group.labels
        if layout not in self.examples:
            example = Group(np.array([len(self.examples)]), np.zeros((1, *layout[0])), group.labels)
            cells = _tables([example])["outputs"]
            keys = cells["element"].tolist()
            if "label" in cells:
                keys = list(zip(cells["label"], cells.groupby("label").cumcount(), strict=True))
            self.examples[layout] = example, [self.numbers.setdefault(key, len(self.numbers)) for key in keys]
        return self.examples[layout][1]

    def places(self) -> pd.DataFrame:
        """A row for each element, with its label and where to draw it."""
        bands = _tables([example for example, _ in self.examples.values()])["output_bands"]
        plain = pd.DataFrame({"element": range(len(self.numbers)), "x": range(len(self.numbers))})
        known = "x" in bands and len(bands) == len(plain)
        return plain.assign(**bands.filter(["label", "panel", "x", "x_label"])) if known else plain


def _tables(groups: list[Group]) -> dict[str, pd.DataFrame]:
    return array_tables({"": groups}, [], {}, np.random.default_rng(0))


class Series:
    """Each element of an array is a column of the store, under (output, element)."""

    def __init__(self) -> None:
        self._layouts: dict[str, _Layouts] = {}
        self._left_out: dict[str, None] = {}

    def __contains__(self, name: str) -> bool:
        return name in self._layouts

    def columns(self, groups: Mapping[str, list[Group]], count: int) -> tuple[dict[Any, Any], Any]:
        """The elements of a block's arrays, and one number for each run that changes when they do."""
        columns: dict[Any, Any] = {}
        signature = np.zeros(count)
        for name, own in groups.items():
            if name.endswith(TOO_LONG):
                self._left_out[name.removesuffix(TOO_LONG)] = None
            elif name in self._layouts or any(group.values[0].size > 1 for group in own):
                layouts = self._layouts.setdefault(name, _Layouts())
                for group in sorted(
                    (each for each in own if each.values.size), key=lambda each: each.rows[0]
                ):
                    group = group if group.values.ndim > 1 else group._replace(values=group.values[:, None])
                    elements, values = layouts.elements(group), group.values.reshape(len(group.rows), -1)
                    for element, column in zip(elements, values.T, strict=True):
                        columns.setdefault((name, element), np.full(count, np.nan))[group.rows] = column
                    finite = np.where(np.isfinite(values), values, 0)
                    signature[group.rows] += (finite * np.sqrt(np.add(elements, 2))).sum(axis=1)
        return columns, signature

    def places(self) -> dict[str, pd.DataFrame]:
        return {name: layouts.places() for name, layouts in self._layouts.items()}

    def finish(self, design: Design, store: Store) -> tuple[dict[str, pd.DataFrame], list[Check]]:
        """The table "series": each element's median and central 95% in each scenario, and its contrast."""
        checks, parts, room = [], [], _MOST_ROWS
        if self._left_out:
            checks += noted(
                "series-left-out",
                "model",
                f"The arrays {', '.join(self._left_out)} are left out of some or all runs, since a run may keep only "
                f"{_MOST_VALUES:,} values. To keep one whole, name it in outputs.",
            )
        for name, places in self.places().items():
            if (rows := len(places) * design.scenarios.count) > room:
                text = f"The series {name} has no bands, which would take {rows:,} rows. Sweep fewer values."
                checks += noted("series-left-out", "model", text)
                continue
            room -= rows
            parts.append(_bands(name, places, design, store))
            if (parts[-1].groupby("scenario")["runs"].nunique() > 1).any() or not parts[-1]["runs"].all():
                checks += noted(
                    "series-gaps",
                    "model",
                    f"Some runs lack part of the series {name}, so each element is described by the runs that have "
                    "it. If a run that has ended means zero, return the zeros.",
                )
        return ({"series": pd.concat(parts, ignore_index=True)} if parts else {}), checks


def _bands(name: str, places: pd.DataFrame, design: Design, store: Store) -> pd.DataFrame:
    scenarios, run = design.scenarios, np.unique(design.scenario)

    def statistics() -> Iterator[dict[str, Any]]:
        for element in places["element"]:
            every = design.by_scenario(store[name, element]).reshape(scenarios.count, -1)
            levels = {"median": 0.5, "low": 0.025, "high": 0.975}
            found = {key: row_quantile(every[run], level) for key, level in levels.items()}
            found["runs"] = (~np.isnan(every[run])).sum(axis=1)
            if scenarios.baseline:
                change = paired(every[run], every[scenarios.baselines()[run]])
                for key in ("difference", "difference_low", "difference_high"):
                    found[key] = np.where(scenarios.baselines()[run] == run, np.nan, change[key])
            yield found

    each = list(statistics())
    table = places.iloc[np.tile(np.arange(len(places)), len(run))].reset_index(drop=True)
    table.insert(0, "scenario", np.repeat([scenarios.label(at) or "all runs" for at in run], len(places)))
    table = table.assign(**{key: np.array([found[key] for found in each]).T.ravel() for key in each[0]})
    return beside_values(name, scenarios.table(run.repeat(len(places))), table)
