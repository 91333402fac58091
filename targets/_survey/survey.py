"""A household survey: the kinds of household in it, and how many there are of each."""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass
from typing import Any, NamedTuple

import numpy as np
from numpy.typing import ArrayLike, NDArray

from targets._errors import DataError
from targets._survey.group_names import group_name

MAX_HOUSEHOLD_SIZE = 100
MAX_PEOPLE = 20_000_000

Counts = NDArray[np.int64]


class ByGroup(NamedTuple):
    """Kinds of household by groups of people. `size`, `tested` and `positive` include the `index` cases."""

    size: Counts
    tested: Counts
    positive: Counts
    index: Counts  # type: ignore[assignment]
    households: Counts
    """One for each kind."""


class Origin(NamedTuple):
    """A file's name, and the row at which each household given to a survey begins."""

    name: str
    rows: Counts
    first_rows: Counts | None = None
    kinds: Counts | None = None
    """While a survey is being read: where each household that it was given begins, and its kind in `by_group`."""


class _Detail(NamedTuple):
    groups: tuple[str, ...]
    by_group: ByGroup
    has_index: bool


@dataclass(frozen=True, eq=False)
class Survey:
    """One entry for each distinct (size, tested, positive), in that order, with its number of households.

    These pool all groups of people. `by_group` keeps the groups and the index cases apart.
    """

    # In slots, so that vars() gives the four columns and nothing else.
    __slots__ = ("__dict__", "__weakref__", "_detail", "_origin", "_reading")

    size: Counts
    tested: Counts
    positive: Counts
    households: Counts

    @classmethod
    def tally(
        cls,
        size: ArrayLike,
        positive: ArrayLike,
        *,
        tested: ArrayLike | None = None,
        households: ArrayLike = 1,
    ) -> "Survey":
        """Pool entries that are alike. By default each is one household, with every member tested."""
        columns = np.broadcast_arrays(size, size if tested is None else tested, positive, households)
        numbers = np.array(columns, dtype=float).reshape(4, -1)
        if not (np.abs(numbers - numbers.round()) < 1e-6).all():
            raise DataError("A survey needs whole numbers of people and households, not shares or weights.")
        size, tested, positive, households = numbers.round().astype(np.int64)
        valid = (positive >= 0) & (positive <= tested) & (tested <= size) & (size >= 1) & (households >= 0)
        if not valid.all() or size.max(initial=0) > MAX_HOUSEHOLD_SIZE:
            raise DataError(f"A survey needs 0 <= positive <= tested <= size <= {MAX_HOUSEHOLD_SIZE}.")
        shape = (MAX_HOUSEHOLD_SIZE + 1,) * 3
        kinds, kind = np.unique(np.ravel_multi_index((size, tested, positive), shape), return_inverse=True)
        counts = np.bincount(kind, households).astype(np.int64)
        size, tested, positive = np.unravel_index(kinds[counts > 0], shape)
        return cls(size, tested, positive, counts[counts > 0])

    @classmethod
    def from_final_sizes(cls, counts: Mapping[int, Sequence[int]]) -> "Survey":
        """From fully tested households: for each size, how many had 0, 1, 2, ... positives."""
        cells = [(size, j, count) for size, row in counts.items() for j, count in enumerate(row) if count]
        size, positive, households = np.array(cells).T
        return cls.tally(size, positive, households=households)

    @classmethod
    def from_groups(
        cls,
        size: ArrayLike,
        positive: ArrayLike,
        *,
        groups: Sequence[str] = (),
        tested: ArrayLike | None = None,
        index: ArrayLike | None = None,
        households: ArrayLike = 1,
        _origin: Origin | None = None,
    ) -> "Survey":
        """Like `tally`, with a column for each of `groups`, and with the `index` cases among the positives."""
        names = tuple(map(group_name, groups))
        if len(set(names) - {""}) < len(names):
            raise DataError(f"Each group needs a name of its own, but these are {', '.join(groups)}.")
        given = (size, size if tested is None else tested, positive, 0 if index is None else index)
        counts, weights = _stacked(given, households, max(len(names), 1))
        first, kind = _alike(counts.reshape(len(counts), counts.shape[1] * counts.shape[2]))
        totals = np.bincount(kind, weights).astype(np.int64)
        size, tested, positive, cases = counts[first[totals > 0]].astype(np.int64).transpose(1, 0, 2).copy()
        by_group = ByGroup(size, tested, positive, cases, totals[totals > 0])
        survey = cls.tally(
            size.sum(axis=1), positive.sum(axis=1), tested=tested.sum(axis=1), households=by_group.households
        )
        if names or index is not None:
            survey._attach(_detail=_Detail(names, by_group, index is not None))
        if _origin is not None:
            rows = np.full(len(totals), np.iinfo(np.int64).max)
            np.minimum.at(rows, kind[weights > 0], _origin.rows[weights > 0])
            survey._attach(
                _origin=Origin(
                    _origin.name, rows[totals > 0], _origin.rows, (np.cumsum(totals > 0) - 1)[kind]
                )
            )
        return survey

    @property
    def households_by_size(self) -> Counts:
        """Element k is the number of households of size k."""
        return np.bincount(self.size, self.households).astype(np.int64)

    @property
    def groups(self) -> tuple[str, ...]:
        """The groups of people, as they end a parameter's name. It is empty if the survey has none."""
        return self._parts.groups

    @property
    def by_group(self) -> ByGroup:
        """A row for each kind of household, and a column for each group, or one if there are none."""
        return self._parts.by_group

    @property
    def has_index(self) -> bool:
        """Whether the survey says who the index cases are."""
        return self._parts.has_index

    @property
    def _parts(self) -> _Detail:
        if (detail := getattr(self, "_detail", None)) is not None:
            return detail
        size, tested, positive = (np.asarray(c)[:, None] for c in (self.size, self.tested, self.positive))
        by_group = ByGroup(size, tested, positive, np.zeros_like(size), np.asarray(self.households))
        return _Detail((), by_group, False)

    def _attach(self, **attributes: Any) -> None:
        for name, value in attributes.items():
            object.__setattr__(self, name, value)

    def __setstate__(self, state: Any) -> None:
        for part in state if isinstance(state, tuple) else [state]:
            self._attach(**part)


def _stacked(
    columns: Sequence[ArrayLike], households: ArrayLike, groups: int
) -> tuple[NDArray[np.uint8], Counts]:
    """Households x (size, tested, positive, index) x groups, and how many there are of each."""
    arrays = [np.asarray(column) for column in columns]
    arrays = [array[:, None] if array.ndim == 1 and groups == 1 else array for array in arrays]
    try:
        weights = np.reshape(households, (-1, 1))
        shape = (np.broadcast_shapes(weights.shape, *(array.shape for array in arrays))[0], groups)
        size, tested, positive, index = arrays = [np.broadcast_to(array, shape) for array in arrays]
        weights = np.broadcast_to(weights[:, 0], shape[0])
    except ValueError:
        raise DataError(
            f"A survey's counts need a row for each household and a column for each group ({groups})."
        ) from None
    members = size.sum(axis=1)
    if not (
        ((index >= 0) & (index <= positive) & (positive <= tested) & (tested <= size)).all()
        and ((members >= 1) & (members <= MAX_HOUSEHOLD_SIZE) & (weights >= 0)).all()
        and all((array % 1 == 0).all() for array in [*arrays, weights])
    ):
        raise DataError(
            "A survey needs whole numbers with 0 <= index <= positive <= tested <= size, "
            f"in households of 1 to {MAX_HOUSEHOLD_SIZE}."
        )
    return np.stack([array.astype(np.uint8) for array in arrays], axis=1), weights.astype(np.int64)


def _alike(rows: NDArray[np.uint8]) -> tuple[Counts, Counts]:
    """The first of each distinct row, in sorted order, and which of them each row is."""
    packed = np.ascontiguousarray(rows).view(f"S{rows.shape[1]}").ravel()
    _, first, kind = np.unique(packed, return_index=True, return_inverse=True)
    return first, kind


def head_counts(survey: Survey, households: Counts | None = None) -> dict[str, int]:
    """Its households and people, by what they are called. `households` replaces the number of each kind."""
    kinds = survey.by_group
    households = kinds.households if households is None else households
    counted = {"people": kinds.size, "tested": kinds.tested, "positive": kinds.positive}
    counted |= {"index cases": kinds.index} if survey.has_index else {}
    counted |= {f"in group {name}": kinds.size[:, [at]] for at, name in enumerate(survey.groups)}
    people = {noun: int(each.sum(axis=1) @ households) for noun, each in counted.items()}
    return {"households": int(households.sum())} | people


def require_of_households(survey: Survey, valid: NDArray[np.bool_], problem: str) -> None:
    """Refuse the survey unless each kind in `by_group` is valid, naming the first row that is not."""
    bad = np.flatnonzero(~np.asarray(valid, bool))
    if not len(bad):
        return
    if (origin := getattr(survey, "_origin", None)) is not None:
        raise DataError(f"{origin.name}, row {origin.rows[bad].min()}: {problem}")
    size, positive = survey.by_group.size[bad[0]].sum(), survey.by_group.positive[bad[0]].sum()
    raise DataError(f"The survey's household of {size} with {positive} positive: {problem}")


def require_sound_index(survey: Survey) -> None:
    """Refuse a survey whose file has an `index` column that had to be ignored."""
    if fault := getattr(getattr(survey, "_reading", None), "index_fault", ""):
        raise DataError(fault)
