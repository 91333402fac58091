"""One network for all the points of a series, which predicts each from the parameters and the points before it.

The days of an epidemic or the ages in a serosurvey follow one rule, so each simulation teaches it many times over.
"""

from dataclasses import dataclass
from typing import Any, NamedTuple

import numpy as np
from numpy.typing import NDArray

from calibration._fitters.emulator.densities import Folds
from calibration._fitters.emulator.network import Networks, Points, Singles, log_sum, train
from calibration._fitters.emulator.observation import SHORT
from calibration._fitters.emulator.regression import Floats, standardised

_SHORTEST = 4
MOST_UNSUMMED = 160
_SUMS = 80  # Beyond that, runs of neighbours are summed to about this many points.
_LONG = 20  # A longer series needs more of its past than the last two points.
_FORGETTING = (0.4, 0.15)  # The newest point's share in each running average of the past.
_FINEST = 2e-3  # The narrowest bin, in sds of its point.
_OPEN = 50.0  # The width of a bin that has no end.
_MOST_SEEN, _MOST_HELD_OUT = 100_000, 12_000
_POINTS_AT_ONCE = 1000


@dataclass(frozen=True)
class Binned:
    """Reads a network's last layer as a mixture of logistics. An output is a bin: its lower edge, and its width.

    So counts need no jitter, and zeros can pile up (Salimans et al. 2017).
    """

    components: int = 3

    @property
    def width(self) -> int:
        return 3 * self.components

    def log_density(self, layer: Singles, outputs: Singles, gradient: Singles | None = None) -> Singles:
        logits, means, sharpness = self._parts(layer)
        log_precision = np.clip(sharpness, -5, 6)
        precision = np.exp(log_precision + 1)
        low, span = (outputs[..., :1, :] - means) * precision, outputs[..., 1:, :] * precision
        log_above, log_below, between = _log_expit(-low), _log_expit(low + span), -np.expm1(-span)
        log_weights = logits - log_sum(logits, -2)
        joint = log_weights + log_above + log_below + np.log(between)
        total = log_sum(joint, -2)
        if gradient is not None:
            by_logit, by_mean, by_sharpness = self._parts(gradient)
            shares, up = np.exp(joint - total), 1 - np.exp(log_below)
            pull = 1 - np.exp(log_above) - up
            by_logit[:] = shares - np.exp(log_weights)
            by_mean[:] = shares * precision * pull
            by_sharpness[:] = shares * (span * (up + 1 / between - 1) - low * pull)
            by_sharpness *= sharpness == log_precision
        return total[..., 0, :]

    def _parts(self, layer: Singles) -> list[Singles]:
        return [layer[..., part * self.components : (part + 1) * self.components, :] for part in range(3)]


def _log_expit(values: Singles) -> Singles:
    return np.minimum(values, 0) - np.log(1 + np.exp(-np.minimum(np.abs(values), 30)))


class Layout(NamedTuple):
    """Every target's points, end to end."""

    rows: Singles
    """(row, point, fact): the point's bin, and what came before it. The last row is the data's."""
    places: Singles
    """(point, fact): what tells one point from another."""


def laid_out(targets: list[Floats]) -> Layout | None:
    """Each target has a row for each simulation and then the data. None if they are no series, or too many."""
    targets = [each[:, np.ptp(each[:-1], axis=0) > 0] for each in targets]
    total = sum(each.shape[1] for each in targets)
    run = 1 if total <= MOST_UNSUMMED else -(-total // _SUMS)
    targets = [np.add.reduceat(each, range(0, each.shape[1], run), axis=1) for each in targets if each.size]
    targets = [each[:, varies] for each in targets if (varies := np.ptp(each[:-1], axis=0) > 0).any()]
    lengths = [each.shape[1] for each in targets]
    if max(lengths, default=0) < _SHORTEST or sum(lengths) > MOST_UNSUMMED:
        return None
    rows, places = zip(*(_described(each, remember=max(lengths) > _LONG) for each in targets), strict=True)
    position = np.concatenate([np.arange(length) for length in lengths])
    target = np.repeat(np.arange(len(targets)), lengths)
    flags = _flags(position, SHORT if len(position) <= SHORT else 1), _flags(target, SHORT)
    return Layout(np.hstack(rows, dtype=np.float32), np.hstack([np.vstack(places), *flags], dtype=np.float32))


def _flags(numbers: NDArray[np.intp], most: int) -> Floats:
    return 2.0 * (numbers[:, None] == np.arange(min(numbers.max(), most)))


def _described(values: Floats, remember: bool) -> tuple[Floats, Floats]:
    from scipy.signal import lfilter

    def root(some: Floats) -> Floats:
        return np.sqrt(np.maximum(some, 0)) if never_negative else some

    def before(some: Floats, lag: int = 1) -> Floats:
        return np.pad(some, ((0, 0), (lag, 0)))[:, :-lag]

    never_negative = values.min() >= 0
    level = root(values)
    centre, spread = level[:-1].mean(axis=0), level[:-1].std(axis=0)
    unit = np.sqrt((spread**2).mean())
    gaps = np.diff(np.sort(values[:-1], axis=0), axis=0)
    half = np.where(gaps > 1e-9 * np.ptp(values[:-1], axis=0), gaps, np.inf).min(axis=0) / 2
    low = root(values - half)
    span = np.maximum(root(values + half) - low, _FINEST * spread + 1e-6 * unit) / unit
    # Where simulations pile up at an end of the range, that bin takes all that lies beyond.
    least, most = ((at := values == end) & (at.sum(axis=0) > 3) for end in (values.min(0), values.max(0)))
    edge = np.clip((low - centre) / unit, -1e3, 1e3) - _OPEN * least
    past = [before(level), before(level - centre), before(level - centre, 2), before(values.cumsum(axis=1))]
    if remember:
        averages = [lfilter([rate], [1, rate - 1], values) for rate in _FORGETTING]
        past += [before(root(each)) for each in averages]
        if never_negative:  # Growth is straight in logarithms.
            past.append(before(np.log1p(50 * sum(averages) / (values[-1].mean() or values.mean()))))
    past = [_tame(each.ravel()).reshape(values.shape) for each in past]
    places = [centre, spread, root(values[:-1].max(axis=0)), np.arange(len(centre))]
    rows = np.stack([edge, span + _OPEN * least + _OPEN * most, *past], axis=2)
    return rows, _tame(np.column_stack(places))


def _tame(values: Floats) -> Floats:
    return np.clip(standardised(values / (np.abs(values).max(axis=0) + 1e-300)), -8, 8)


def _points(inputs: Floats, rows: Singles, places: Singles) -> Points:
    """The arguments broadcast together, with members first and facts last."""
    shape = np.broadcast_shapes(*(each.shape[:-1] for each in (inputs, rows, places)))
    parts: list[Any] = [np.broadcast_to(each, (*shape, each.shape[-1])) for each in (rows, places, inputs)]
    facts = np.empty((shape[0], sum(part.shape[-1] for part in parts), *shape[1:]), np.float32)
    np.concatenate([np.moveaxis(part, -1, 1) for part in parts], axis=1, out=facts)
    facts = facts.reshape(*facts.shape[:2], -1)
    return Points(facts[:, 2:], facts[:, :2])


@dataclass(frozen=True)
class Series:
    networks: Networks
    places: Singles

    def __call__(self, inputs: Floats, outputs: Any) -> Floats:
        members, length = len(self.networks.weights), len(self.places)
        found = np.empty((members, outputs.shape[1], inputs.shape[1]))
        some = _POINTS_AT_ONCE // length
        for row in range(outputs.shape[1]):
            for start in range(0, inputs.shape[1], some):
                points = _points(inputs[:, start : start + some, None], outputs[:, row, None], self.places)
                each = self.networks.head.log_density(self.networks(points.inputs), points.outputs)
                found[:, row, start : start + some] = each.reshape(members, -1, length).sum(axis=2)
        return found


def fit_series(inputs: Floats, layout: Layout, folds: Folds, steps: int, rng: np.random.Generator) -> Series:
    def sample(fold: NDArray[np.intp], most: int) -> Points:
        row, point = np.divmod(rng.permutation(fold.shape[1] * len(layout.places))[:most], len(layout.places))
        return _points(inputs[fold[:, row]], layout.rows[fold[:, row], point], layout.places[point])

    seen, held_out = sample(folds.seen, _MOST_SEEN), sample(folds.held_out, _MOST_HELD_OUT)
    return Series(train(Binned(), seen, held_out, steps, rng), layout.places)
