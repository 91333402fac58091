"""Bands such as <5, 5-14 and 15+, and labels that differ only by a number, such as ward 7.

A column is read as a whole: if one label does not fit, all of them are plain text.
"""

import math
import re
from collections.abc import Iterable, Sequence
from itertools import pairwise
from typing import Literal, NamedTuple

JUST_ABOVE = 1e-7
"""Added to a span's end, which it does not hold, so that it holds that value too."""

_N = r"\d+(?:\.\d+)?"
_INTERVAL = re.compile(rf"([(\[])(-inf|-?{_N}),(inf|-?{_N})([)\]])")
_LABEL = re.compile(
    rf"(?:aged?_?)?(?P<stem>\D*?)(?:(?P<below><=?|≤|under|below|lessthan)|(?P<above>>=?|≥|over))?"
    rf"(?P<low>{_N})(?:(?P<low_unit>[a-z]*)(?P<dash>[-_/])(?P=stem)?(?P<high>{_N}))?(?P<rest>\D*)"
)
_AND_OVER = re.compile(r"\+|plus$|(and|or|&)(over|older|above|more)$")
_YEARS_IN = {
    **dict.fromkeys(["d", "day"], 1 / 365.25),
    **dict.fromkeys(["w", "wk", "week"], 7 / 365.25),
    **dict.fromkeys(["m", "mo", "month"], 1 / 12),
    **dict.fromkeys(["", "y", "yr", "year"], 1.0),
}


class Ranked(NamedTuple):
    """`starts` put the labels in order. `spans` hold each band's first value and the first beyond it, if known."""

    unit: Literal["band", "numbered"]
    starts: list[float]
    spans: list[tuple[float, float]] | None = None
    measure: str = ""


class _Band(NamedTuple):
    """`tick` is the smallest step in `high`, or 0 if the band stops short of it."""

    stem: str
    unit: str
    low: float
    high: float
    tick: float = 1.0
    beyond_low: bool = False
    low_unit: str = ""


def ranked(labels: Sequence[str]) -> Ranked | None:
    """The order of distinct labels, given in lower case and without spaces, if they have one."""
    intervals = [match for label in labels if (match := _INTERVAL.fullmatch(label))]
    if len(intervals) == len(labels):
        return _bands(
            [
                (float(low) + JUST_ABOVE * (left == "("), float(high) + JUST_ABOVE * (right == "]"))
                for left, low, high, right in (match.groups() for match in intervals)
            ]
        )
    bands = [band for label in labels if (band := _band(label))]
    if len(bands) < len(labels) or len({band.stem for band in bands}) > 1 or bands[0].stem == "-":
        return None
    units = {unit for band in bands for unit in (band.unit, band.low_unit or band.unit)}
    unit: Literal["band", "numbered"] = "numbered" if all(b.low == b.high for b in bands) else "band"
    starts = [band.low + JUST_ABOVE * band.beyond_low - JUST_ABOVE * (band.tick == 0) for band in bands]
    top = bands[starts.index(max(starts))]
    if units <= _YEARS_IN.keys() and len({_YEARS_IN[each] for each in units}) > 1:
        starts = [start * _YEARS_IN[b.low_unit or b.unit] for start, b in zip(starts, bands, strict=True)]
        sexes = {"m", "w"} <= units
        return None if sexes or len(set(starts)) < len(starts) else Ranked(unit, starts)
    if not units <= _YEARS_IN.keys() and len(units) > 1:
        # The last band may say "and over" in any language, so its span is not known.
        last_differs = len({band.unit for band in bands if band is not top}) == 1 and top.high in (
            top.low,
            math.inf,
        )
        if unit == "numbered" or not last_differs or not (found := _bands(_spans(bands))):
            return None
        return found if top.high == math.inf else found._replace(spans=None)
    if unit == "numbered":
        return Ranked(unit, starts) if len(set(starts)) == len(starts) else None
    stated = units_of_time(units)
    measure = next((name for name in ("day", "week", "month", "year") if _YEARS_IN[name] in stated), "")
    return (found := _bands(_spans(bands))) and found._replace(measure=measure)


def in_years(labels: Sequence[str]) -> dict[str, tuple[float, float]]:
    """The span of each label that is a band of ages, given as for `ranked`. Among bands, a lone number is one too.

    (0,5] has none: it ends at 5 if it was cut from exact ages, and at 6 if from completed years.
    """
    intervals = filter(None, map(_INTERVAL.fullmatch, labels))
    found = {each[0]: (float(each[2]), float(each[3])) for each in intervals if each[1] + each[4] == "[)"}
    bands = {
        label: band
        for label in labels
        if (band := _band(label))
        and not band.stem
        and band.unit in _YEARS_IN
        and band.low_unit in ("", band.unit)
    }
    if not found and all(band.low == band.high for band in bands.values()):
        return {}
    for unit in {_YEARS_IN[band.unit] for band in bands.values()}:
        alike = {label: band for label, band in bands.items() if _YEARS_IN[band.unit] == unit}
        spans = _spans(list(alike.values()))
        if not _bands(spans):  # Surveys with different bands say nothing of each other's ends.
            spans = [_spans([band])[0] for band in alike.values()]
        found |= {label: (low * unit, high * unit) for label, (low, high) in zip(alike, spans, strict=True)}
    return found


def units_of_time(words: Iterable[str]) -> set[float]:
    """The lengths, in years, of the units among these words."""
    return {_YEARS_IN[unit] for word in words if (unit := word.removesuffix("s")) and unit in _YEARS_IN}


def _band(label: str) -> _Band | None:
    if not (found := _LABEL.fullmatch(re.sub(r"(?<=\d),(?=\d{3}(?!\d))", "", label))):
        return None
    unit, and_over = _AND_OVER.subn("", found["rest"])
    unit = re.sub(r"^(st|nd|rd|th)$|(?<=.)s$", "", unit)  # Ordinals and plurals.
    last = found["high"] or found["low"]
    low, high, tick = float(found["low"]), float(last), 10.0 ** -len(last.partition(".")[2])
    if high < low or found["dash"] == "/":  # A season, such as 2019-20, goes by its first year.
        return _Band(found["stem"], unit, low, low) if low >= 1600 else None
    if found["below"]:
        return _Band(found["stem"], unit, 0, high, tick * (found["below"] in ("<=", "≤")))
    if found["above"] or and_over:
        return _Band(found["stem"], unit, low, math.inf, tick, found["above"] in (">", "over"))
    return _Band(found["stem"], unit, low, high, tick, low_unit=(found["low_unit"] or "").removesuffix("s"))


def _spans(bands: Sequence[_Band]) -> list[tuple[float, float]]:
    """5-14 holds all of 14, unless the next band starts there, as in 5-15 and 15-25."""
    closed = [band for band in bands if band.tick and band.low < band.high < math.inf]
    lows = {band.low for band in bands if not band.beyond_low}
    inner = [band.high in lows for band in closed if band.high <= max(lows, default=0)]
    meeting = bool(inner) and all(inner)
    stops = [
        band.high + band.tick * (band.low == band.high or not (meeting or band.high in lows))
        for band in bands
    ]
    beyond = {band.high: stop for band, stop in zip(bands, stops, strict=True)}
    starts = [beyond.get(band.low, band.low + band.tick) if band.beyond_low else band.low for band in bands]
    return [(round(start, 9), round(stop, 9)) for start, stop in zip(starts, stops, strict=True)]


def _bands(spans: list[tuple[float, float]]) -> Ranked | None:
    apart = all(before[1] <= after[0] + 2 * JUST_ABOVE for before, after in pairwise(sorted(spans)))
    return Ranked("band", [start for start, _ in spans], spans) if apart else None
