"""One parameter's profile interval, for a deterministic likelihood."""

from dataclasses import dataclass, field
from typing import NamedTuple

import numpy as np

from calibration._fitters.likelihood.mcap import CHI_SQUARE_95
from calibration._fitters.likelihood.optimise import Optimiser, Point
from calibration._fitters.likelihood.surface import Floats

CUTOFF = CHI_SQUARE_95 / 2
_END = CHI_SQUARE_95**0.5
_PRECISION = 5e-4  # Of an end, in sds.
_JUMP = 0.3  # In log-likelihood.


class _End(NamedTuple):
    position: float
    at_edge: bool


class ProfileInterval(NamedTuple):
    """A profile's points, the peak first, and the positions of its interval's ends."""

    points: list[Point]
    ends: list[float]
    shape: str


@dataclass
class IntervalSearch:
    """Steps out from the peak along one parameter, maximising over the others, until the cutoff is crossed.

    It goes by the profile's depth, the root of twice its fall, which grows by 1 for each sd of a normal.
    """

    optimiser: Optimiser
    index: int
    top: Point
    curvature: Floats
    scale: float = 1.0
    """Under a sampling design, what each fall is divided by (Rao and Scott 1984)."""
    points: list[Point] = field(default_factory=list)
    ends: list[_End] = field(default_factory=list)
    several_peaks: bool = False
    jumps: bool = False

    def run(self, peaks: list[Point]) -> "ProfileInterval":
        self.points.append(self.top)
        rivals = [self.top, *(peak for peak in peaks if peak.value > self.top.value - CUTOFF * self.scale)]
        for direction in (-1, 1):
            end = self._outwards(self.top, direction)
            furthest = max(rivals, key=lambda peak: direction * peak.position[self.index])
            if direction * (furthest.position[self.index] - end.position) > 1e-6:
                self.points.append(furthest)
                end, self.several_peaks = self._outwards(furthest, direction), True
            self.ends.append(end)
        between = np.linspace(self.ends[0].position, self.ends[1].position, 9)[1:-1]
        depths = np.array([self._depth(at) for at in between])
        if np.ptp(between) > 1e-9:
            self.several_peaks |= bool(((depths > _END + 0.3) & (depths < np.inf)).any())
        shape = ("ok", "at edge", "flat")[sum(end.at_edge for end in self.ends)]
        shape = "rough" if self.jumps else "not concave" if self.several_peaks else shape
        return ProfileInterval(self.points, [end.position for end in self.ends], shape)

    @property
    def _covariances(self) -> Floats:
        """Of each parameter with this one, leaving out those that a bound holds."""
        position = self.top.position
        free = ((position > 0) & (position < 1)) | (np.arange(len(position)) == self.index)
        units = 1 / np.sqrt(self.curvature.diagonal())
        scaled = (self.curvature * np.outer(units, units))[np.ix_(free, free)]
        column = np.zeros(len(position))
        column[free] = np.linalg.inv(scaled)[:, int(free[: self.index].sum())]
        return column * units * units[self.index]

    def _depth_of(self, point: Point) -> float:
        return float(np.sqrt(2 * max(self.top.value - point.value, 0) / self.scale))

    def _depth(self, at: float) -> float:
        """The search starts in line with the nearest points, or at first as the peak's curvature predicts."""
        near = sorted(
            (each for each in self.points if np.isfinite(each.value)),
            key=lambda each: abs(each.position[self.index] - at),
        )
        start = near[0].position
        if start[self.index] == at:
            return self._depth_of(near[0])
        line = start - near[1].position if len(near) > 1 else self._covariances
        line = line if line[self.index] else self._covariances
        candidates = np.array([start, start + line * (at - start[self.index]) / line[self.index]])
        candidates[:, self.index] = at
        best = self.optimiser.best_of(candidates, self.index)
        self.points.append(self.optimiser.maximise(best, held=self.index, curvature=self.curvature))
        return self._depth_of(self.points[-1])

    def _outwards(self, start: Point, direction: int) -> _End:
        levels = self.optimiser.surface.levels[self.index]
        edge = (1 - 0.5 / levels if direction > 0 else 0.5 / levels) if levels else float(direction > 0)
        origin = inside = start.position[self.index]
        step = 1 / levels if levels else float(np.clip(self._covariances[self.index] ** 0.5, 1e-15, 0.03))
        while direction * (edge - inside) > (1e-12 if levels else 0):
            outside = inside + direction * step if step < abs(edge - inside) else edge
            if (depth := self._depth(outside)) > _END:
                return _End(self._crossing(origin, inside, outside, levels), at_edge=False)
            # Aim just past the end, in strides short enough to follow a ridge.
            step = min(abs(outside - origin) * min(1.05 * _END / max(depth, 1e-9) - 1, 3), 0.15)
            inside, step = outside, max(round(step * levels), 1) / levels if levels else max(step, 1e-15)
        return _End(edge, at_edge=True)

    def _crossing(self, origin: float, inside: float, outside: float, levels: int) -> float:
        from scipy.optimize import brentq

        if levels:
            while (cells := round((outside - inside) * levels)) not in (-1, 0, 1):
                middle = inside + int(cells / 2) / levels
                inside, outside = (middle, outside) if self._depth(middle) <= _END else (inside, middle)
            return inside
        depths = {each.position[self.index] - origin: self._depth_of(each) for each in self.points}

        def excess(offset: float) -> float:
            if offset not in depths:
                depths[offset] = self._depth(origin + offset)
            return 0 if abs(depths[offset] - _END) < _PRECISION else min(depths[offset], 50) - _END

        if excess(inside - origin) > 0:
            return inside
        offset = brentq(excess, inside - origin, outside - origin, xtol=1e-15, rtol=1e-4, disp=False)
        if excess(offset) and not self.optimiser.fits_perfectly:
            beyond = [each for each, depth in depths.items() if depth > _END]
            past = depths[min(beyond, key=lambda each: abs(each - offset))]
            # Where the next value is impossible, the interval ends at a wall, and that is no fault.
            self.jumps |= bool(abs(depths[offset] ** 2 / 2 - CUTOFF) > _JUMP and past < np.inf)
        return float(origin + offset)
