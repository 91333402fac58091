"""What was assumed in pairing an output with keyed data, and the signs that its author meant otherwise."""

from collections.abc import Callable, Iterator, Sequence

import numpy as np

from targets._checks import Check
from targets._errors import BadOutput
from targets._labels.bands import units_of_time
from targets._labels.base import PAIRING, Rows, comparable, skips_labels
from targets._labels.dates import CALENDARS, DECLARE_WEEKS, spell
from targets._labels.grid import Grid
from targets._labels.keys import DATED, Key, holds_years, listed
from targets._labels.spans import DECLARE_SPAN
from targets._tables.cells import TOTAL, words


def about_calendar(pair: Callable[..., Rows], *sides: Sequence[Key]) -> Iterator[Check]:
    """Warns if `pair`, given each side's keys, finds other partners in one calendar than in the other."""
    if all(key.weeks is None for side in sides for key in side):
        return
    try:
        found = {
            pair(*([key.in_calendar(each) for key in side] for side in sides)).tobytes() for each in CALENDARS
        }
    except BadOutput:
        found = set()
    if len(found) != 1:
        yield PAIRING.verdict(
            "the weeks were taken for ISO's, which start on Monday. The CDC's (MMWR) weeks start on Sunday, and "
            f"would be paired otherwise. Write {DECLARE_WEEKS}."
        )


def about_bare(grid: Grid, length: int, *, rows: int, was_sorted: bool, declared: bool) -> Iterator[Check]:
    """For an axis with no labels, beside `rows` of data. `declared` says that any further values are to be left."""
    key = grid.key
    if key.name == "column":
        yield PAIRING.assumed(
            f"the output's columns have no names, so they were taken for {listed(key.written)}."
        )
        return
    if length == 1:
        return
    remedy = f'return a pandas Series with its own labels, or write inputs = ["{key.name}"] in place of by'
    order = f"{grid.spacing}, {key.extent}" if key.spaced else f"in the order {listed(key.written)}"
    taken = f"the output's {length} values have no labels, so they were paired with {key.name} {order}."
    taken += " The rows were sorted into that order." * was_sorted
    if key.doubt:
        yield PAIRING.verdict(key.doubt)
    if key.unit == "text":
        yield PAIRING.verdict(
            f"{taken} That is only how they first appear in the data. To be sure, {remedy}."
        )
    elif key.unit == "day" and grid.step < 1 and np.diff(key.values).min() > max(0.5, grid.step):
        yield PAIRING.verdict(f"{taken} If they are daily, leave the times of day out of the data.")
    elif length > rows and not declared:
        span = "" if key.spans is not None else f" and {DECLARE_SPAN}"
        yield PAIRING.verdict(
            f"{taken} That leaves {length - rows} unused. If that is right, as for a forecast, write "
            f'aggregate = "none". If the rows are totals of daily values or of single steps, '
            f'write aggregate = "sum"{span}. '
            f"If the output starts elsewhere, {remedy}."
        )
    else:
        yield PAIRING.assumed(f"{taken} To declare the pairs, {remedy}.")


def about_single_steps(key: Key, used: Sequence[float]) -> Check:
    """For an axis with no labels that was aggregated. `key` holds the labels that it was given."""
    taken = f"the output's {len(key.values)} values have no labels, so they were taken to run {key.extent}."
    remedy = "return a pandas Series with its own labels"
    if unused := int((key.values > max(used)).sum()):
        return PAIRING.verdict(f"{taken} That leaves {unused} past the data. To be sure, {remedy}.")
    return PAIRING.assumed(f"{taken} To declare that, {remedy}.")


def about_units(ours: Key, theirs: Key) -> Iterator[Check]:
    """Equal numbers prove a pair only if they count the same thing, which their names or units must show."""
    if ours.unit in ("text", "numbered") or theirs.unit not in ("number", "band") or holds_years(theirs):
        return
    mine, yours = (units_of_time([key.measure] if key.measure else words(key.name)) for key in (ours, theirs))
    if mine & yours or (theirs.unit == "band" and set(ours.spellings) & set(theirs.spellings)):
        return
    first, second = (
        f"{key.name or 'index'}{f' (in {key.measure}s)' * bool(key.measure)}" for key in (ours, theirs)
    )
    taken = f"the numbers of the data's {first} were matched to those of the output's {second}"
    name = f"{ours.name}_{ours.measure}s".lstrip("_") if ours.measure else ours.name
    line = f'name its index, as in rename_axis("{name}")'
    akin = set(words(ours.name)) & set(words(theirs.name)) and not yours and (ours.measure or not mine)
    # Bands are most often ages, and an age with no unit is most often in years.
    if (mine and yours) or (ours.unit == "band" and ours.measure and mine - {1.0}):
        yield PAIRING.verdict(
            f"{taken}, whose unit may be another. Label the output in the data's unit, and {line}."
        )
    elif name and (theirs.measure or (theirs.name and not akin)):
        yield PAIRING.assumed(f"{taken}, as if in one unit. To declare that, {line}.")


def about_combined(
    ours: Sequence[Key], theirs: Sequence[Key], rest: Sequence[Key], met: Rows, rows: int
) -> Iterator[Check]:
    """For the elements of an output that `aggregate` took into `rows`. `rest` are its labels that met no key."""
    for key, other in zip(ours, theirs, strict=True):
        if (
            key.unit == "band"
            and key.spans is not None
            and (other.unit == "number" or other.spans is not None)
        ):
            at = np.unique(other.values if other.spans is None else other.spans[:, 0])[:, None]
            begun, ended = (at >= key.spans[:, 0]).sum(axis=1), (at >= key.spans[:, 1]).sum(axis=1)
            if len(lost := at[(begun == ended) & (begun > 0) & (ended < len(key.spans)), 0]):
                yield PAIRING.verdict(
                    f"{key.name} {listed([spell('number', each) for each in lost[:9]])} lies between the bands, so "
                    "the output there is in no row. Correct the bands, or add a row for it with no value."
                )
    places = np.unique([key.values[met] for key in theirs], axis=1).shape[1]
    for key, other in zip(ours, theirs, strict=True) if places == rows else ():
        count, spanned = len(other.distinct().values), Grid(key).length
        # If it combines another axis, a few further values are most likely a forecast.
        if key.unit == "number" and count > (spanned if places == len(met) else 2 * spanned - 1):
            yield PAIRING.verdict(
                f"aggregate combined nothing along {key.name}: each row met just one of the output's {count} steps, "
                "and the rest went unused. If a row is a total of several, label it by its last step or day, as in "
                '7, 14, 21, and write span = "ending". If it is one step, '
                + (
                    'write aggregate = "none".'
                    if places == len(met)
                    else "add up the other axes in the model."
                )
            )
    if places < len(met):
        over = "; ".join(listed(key.distinct().written) for key in rest) or "repeats of the same label"
        taken = f"aggregate also combined the output over {over}, which the data do not tell apart."
        line = (
            "have the simulator return just what the data count, as in output.sum(axis=1) or output[column]."
        )
        if places > rows or any(TOTAL.fullmatch(cell) for key in rest for cell in set(key.written)):
            yield PAIRING.verdict(f"{taken} One may be a total, or another quantity. To be sure, {line}")
        else:  # Nothing else was left for aggregate to mean.
            yield PAIRING.assumed(f"{taken} To declare that, {line}")


def about_labelled(ours: Key, theirs: Key, *, declared: bool) -> Iterator[Check]:
    """For one key of the data and the output's labels that it met. `declared` says what to do with finer ones."""
    if theirs.assumed and ours.unit != theirs.unit and theirs.spaced and ours.spellings != theirs.spellings:
        yield PAIRING.assumed(
            f"the output's labels were read as times, {theirs.extent}. To declare that, label it with pandas dates "
            "or periods."
        )
    if (
        ours.unit in ("week", "month")
        and theirs.unit not in DATED
        and all(len(each) < 4 for each in theirs.written)
    ):
        yield PAIRING.assumed(
            f"the output's labels have no year, so each {ours.unit} was matched by its number or name alone. "
            "To declare the pairs, give the output the year too."
        )
    if not declared and skips_labels(ours, theirs):
        daily = theirs.unit == "day" and Grid(theirs.distinct()).step == 1
        yield PAIRING.verdict(
            f"the output is {'daily' if daily else 'finer than the rows'}, and each row was paired with just "
            f'one of its values. If the rows are samples, write aggregate = "none". If they are totals or averages, '
            f'write aggregate = "sum" or "mean", and {DECLARE_SPAN}.'
        )
    exact = ours.anchored and theirs.anchored
    if ours.unit == theirs.unit and (exact or (ours.unit == "week" and ours.anchored != theirs.anchored)):
        assert ours.spans is not None and theirs.spans is not None
        if not np.isin(ours.spans[:, 0], theirs.spans[:, 0]).all():
            yield PAIRING.verdict(
                f"the output's {ours.unit}s start on other days than the data's, so each was paired with the one "
                "that it overlaps most. Give both the same periods."
                + f" For numbered weeks, write {DECLARE_WEEKS}."
                * (not exact)
            )
    if ours.unit == theirs.unit == "day" and (ours.zoned is not None or theirs.zoned is not None):
        both = ours.zoned is not None and theirs.zoned is not None
        if both and not np.isin(ours.zoned[:, 1].round(5), theirs.zoned[:, 1].round(5)).any():  # type: ignore[index]
            yield PAIRING.verdict(
                "the times were matched by their clocks, since their zones share no instant."
            )
        elif not both and any(each % 1 for each in comparable(ours, theirs)[0]):  # type: ignore[operator]
            yield PAIRING.assumed(
                "only one side has a time zone, so the times were matched by their clocks. Give both one."
            )
