"""Statistics of samples and of series that no straight regression on their points can find.

They tell of spread, tails, roughness, cycles, and the shape of a wave wherever it falls. Each function takes a row
for each data set. Regressions on held-out simulations decide which of them matter.
"""

from itertools import islice, pairwise

import numpy as np

from calibration._fitters.emulator.regression import Floats, principal_axes

_LEVELS = np.array([0, 0.05, 0.15, 0.25, 0.375, 0.5, 0.625, 0.75, 0.85, 0.95, 1])
_KNOTS = 1 / (1 + np.exp(np.linspace(5, -5, 17)))  # Levels, closer together in the tails.
_HEAP = 0.05  # A share of a sample, all at one value.
_MOST_PAIRS = 100
_JOINT_LEVELS = (0.1, 0.35, 0.65, 0.9)
_LAGS = (1, 2, 3, 4, 6, 8, 12)
_COSINES = 12
_WINDOWS = 4
_COMPONENTS = (2, 4, 8)  # Principal components, at which what is left is measured.
_PAIRED = 4
_ORDER = 2
_OFFSETS = np.sinh(np.linspace(-2.4, 2.4, 19)) * 1.3  # From a wave's centre, in its widths.
_MOST_APART = 3  # More series than this in one target have their features averaged.
_TINY = 1e-12


def knots_of(sample: Floats) -> Floats:
    """Values that span the observed sample: closer together in its tails, and on both sides of any heap."""
    values, times = np.unique(sample, return_counts=True)
    heaps = np.flatnonzero((times > 1) & (times > _HEAP * len(sample)))
    places = np.concatenate([heaps - 1, heaps, heaps + 1, (_KNOTS * len(values)).astype(int)])
    return values[np.unique(np.clip(places, 0, len(values) - 1))]


def distribution(samples: Floats, knots: Floats) -> Floats:
    """Quantiles, moments, and the means of smooth steps from each knot to the next.

    Near the truth, all that independent values tell is in the mean of one function of them, the score. Sums of the
    steps approach any such function.
    """
    count, unit = samples.shape[1], np.ptp(knots) or 1.0
    quantiles = np.sort(samples, axis=1)[:, np.minimum((_LEVELS * count).astype(int), count - 1)]
    steps = [
        np.tanh((samples - (low + high) / 2) / (high - low + _TINY * unit), dtype=np.float32).mean(axis=1)
        for low, high in pairwise(knots)
    ]
    tails = [
        np.log1p(np.maximum(beyond, 0) / unit).mean(axis=1)
        for beyond in (knots[0] - samples, samples - knots[-1])
    ]
    return np.column_stack([quantiles, samples.mean(axis=1), samples.std(axis=1), *steps, *tails])


def whole_numbers(sample: Floats, most: int) -> Floats:
    """Every whole number in the observed sample's range, if it has only those, and there are at most `most`."""
    if np.ptp(sample) < most and np.array_equal(sample, np.round(sample)):
        return np.arange(sample.min(), sample.max() + 1)
    return np.empty(0)


def dependence(columns: Floats) -> Floats:
    """How the columns of (row, column, value) go together: as they are, in sign, and in size. Neighbours come first."""
    count = columns.shape[1]
    nearest = ((column, column + gap) for gap in range(1, count) for column in range(count - gap))
    first, second = np.transpose(list(islice(nearest, _MOST_PAIRS)))
    unit = _unit(columns)
    products = [
        np.einsum("ijk,ijk->ij", each[:, first], each[:, second])
        for each in (unit, _unit(np.tanh(2 * unit)), _unit(np.abs(unit)))
    ]
    return np.arctanh(0.9999 * np.hstack(products) / columns.shape[2])


def unexplained(sample: Floats) -> Floats:
    """The matrix that takes each column to what the others leave unexplained in the observed sample.

    With two measurements of each person, that is about their change, of which neither column alone tells much.
    """
    spread = np.where(np.ptp(sample, axis=0) > 0, sample.std(axis=0), 1)
    unit = (sample - sample.mean(axis=0)) / spread
    precision = np.linalg.inv(unit.T @ unit / len(unit) + 1e-3 * np.eye(len(spread)))
    return precision / spread[:, None]


def joint_steps(sample: Floats, observed: Floats) -> Floats:
    """For each pair of columns, how smooth steps in one go with those in the other. This shows curved relations."""
    centres, spread = np.quantile(observed, _JOINT_LEVELS, axis=0), observed.std(axis=0)
    steps = np.tanh(2 * (sample[:, None] - centres) / np.where(spread > 0, spread, 1))
    steps -= steps.mean(axis=0)
    first, second = np.triu_indices(sample.shape[1], 1)
    return np.einsum("nip,njp->pij", steps[..., first], steps[..., second]) / len(sample)


def _unit(values: Floats) -> Floats:
    centred = values - values.mean(axis=-1, keepdims=True)
    return centred / (np.sqrt((centred**2).mean(axis=-1, keepdims=True)) + 1e-150)


def series_features(targets: list[list[Floats]], weights: Floats) -> Floats:
    """The features of each target's series, and how they go together.

    The last row is the data's. `weights` say how much each row counts in deciding what is usual.
    """
    found: list[Floats] = []
    surprises: dict[int, list[Floats]] = {}
    centres: dict[int, Floats] = {}
    for series in targets:
        own = []
        for values in map(_in_own_units, series):
            level = np.sqrt(values) if values.min() >= 0 else values
            departures = level - weights @ level / weights.sum()
            spread = np.sqrt(weights @ departures**2 / weights.sum())
            surprise = departures / (spread + 0.1 * spread.mean() + _TINY)
            surprises.setdefault(values.shape[1], []).append(surprise)
            sizes = np.abs(values)
            centre, width = _centre_and_width(sizes)
            features = [
                _shape(values),
                _roughness(level, surprise),
                _autoregression(departures),
                distribution(level, np.quantile(level[-1], _KNOTS)),
                _cycle(level),
                np.column_stack([np.log(sizes.sum(axis=1) + 0.1), centre, np.log(width)]),
                _aligned(sizes, centre, width[-1]),
            ]
            if len(series) <= _MOST_APART:
                features.append(_components(departures, weights))
                # A wave may follow another by a fixed delay, wherever the first one falls.
                if (first := centres.setdefault(values.shape[1], centre)) is not centre:
                    features += [
                        (centre - first)[:, None],
                        _aligned(sizes, first + centre[-1] - first[-1], width[-1]),
                    ]
            own.append(np.hstack(features))
        found += own if len(own) <= _MOST_APART else [np.mean(own, axis=0)]
    found += [dependence(np.stack(alike[:_MOST_PAIRS], axis=1)) for alike in surprises.values() if alike[1:]]
    return np.hstack(found)


def _in_own_units(values: Floats) -> Floats:
    """The data set the unit. Beyond the clip a run is plainly unlike them, and its powers would overflow."""
    return np.clip(values / (np.abs(values[-1]).mean() or np.abs(values).mean() or 1.0), -1e20, 1e20)


def _shape(values: Floats) -> Floats:
    """The slowest cosines in the series, and in its logarithm."""
    length = values.shape[1]
    cosines = np.cos(np.pi * np.outer(np.arange(length) + 0.5, np.arange(_COSINES)) / length) / length
    logs = np.log(values + 0.05) if values.min() >= 0 else np.arcsinh(values)
    return np.hstack([values @ cosines, logs @ cosines])


def _autoregression(departures: Floats) -> Floats:
    """The slopes of each point on those before it, and the log of what they leave (as in Wood 2010)."""
    lagged = np.lib.stride_tricks.sliding_window_view(departures, departures.shape[1] - _ORDER, axis=1)[
        :, ::-1
    ]
    products = np.einsum("ijk,ilk->ijl", lagged, lagged)
    products += (1e-6 * products[:, :1, :1] + _TINY) * np.eye(_ORDER + 1)
    found = []
    for order in range(1, _ORDER + 1):
        before = slice(1, order + 1)
        slopes = np.linalg.solve(products[:, before, before], products[:, before, :1])[..., 0]
        left = products[:, 0, 0] - (slopes * products[:, 0, before]).sum(axis=1)
        found += [slopes, np.log(np.maximum(left, _TINY))]
    return np.column_stack(found)


def _components(departures: Floats, weights: Floats) -> Floats:
    """The products of the leading principal components, and the log of what the components leave.

    Whatever varies unseen, such as a cycle's phase, moves a series along those components. So what is left is its
    noise, and a product can hold what no straight sum of its points does.
    """
    scores = departures @ principal_axes(departures * np.sqrt(weights)[:, None], max(_COMPONENTS))
    total, held = (departures**2).sum(axis=1, keepdims=True), (scores**2).cumsum(axis=1)
    left = (
        np.maximum(total - held.take(np.subtract(_COMPONENTS, 1), axis=1, mode="clip"), 1e-9 * total) + _TINY
    )
    leading, (first, second) = held[:, _PAIRED - 1, None] + _TINY, np.triu_indices(_PAIRED)
    return np.hstack([np.log(left), np.log(leading), scores[:, first] * scores[:, second] / leading])


def _roughness(level: Floats, surprise: Floats) -> Floats:
    """Log variograms, and the size of the noise in each part of the series and at each height."""
    found = [(surprise**2).mean(axis=1)]
    found += [((surprise[:, lag:] - surprise[:, :-lag]) ** 2).mean(axis=1) for lag in _LAGS]
    bends = np.diff(level, 2, axis=1) ** 2
    found += [part.mean(axis=1) for part in np.array_split(bends, _WINDOWS, axis=1)]
    found += [part.mean(axis=1) for part in np.array_split(surprise**2, _WINDOWS, axis=1)]
    heights = (level[:, 2:] + level[:, 1:-1] + level[:, :-2]) ** 2
    found += [(bends * weight).sum(axis=1) / (weight.sum(axis=1) + _TINY) for weight in (heights, heights**2)]
    found += [np.abs(np.diff(surprise, axis=1)).mean(axis=1), np.abs(surprise).mean(axis=1)]
    sizes = np.column_stack(found)
    return np.log(sizes + 0.01 * sizes[-1] + _TINY)


def _cycle(level: Floats) -> Floats:
    """The frequency at which the periodogram peaks, and the amplitude there in each part of the series."""
    from scipy.fft import next_fast_len, rfft

    centred, length = level - level.mean(axis=1, keepdims=True), level.shape[1]
    padded = next_fast_len(4 * length)
    sizes = np.abs(rfft(centred.astype(np.float32), padded))
    peak = sizes[:, 1:-1].argmax(axis=1) + 1
    before, top, after = (sizes[np.arange(len(peak)), peak + side].astype(float) for side in (-1, 0, 1))
    # The top of the parabola through the three.
    frequency = (
        peak + np.clip((after - before) / (4 * top - 2 * (before + after) + _TINY), -0.5, 0.5)
    ) / padded
    angles = (2 * np.pi * frequency[:, None] * np.arange(length)).astype(np.float32)
    windows = np.arange(length)[:, None] * _WINDOWS // length == np.arange(_WINDOWS)
    amplitudes = np.hypot((centred * np.cos(angles)) @ windows, (centred * np.sin(angles)) @ windows)
    return np.column_stack([frequency, np.log(frequency), 1 / frequency, top, amplitudes])


def _centre_and_width(values: Floats) -> tuple[Floats, Floats]:
    days, weights = np.arange(values.shape[1]) + 0.5, values**2 + _TINY
    weights /= weights.sum(axis=1, keepdims=True)
    centre = weights @ days
    return centre, np.sqrt(np.maximum(weights @ days**2 - centre**2, 0) + 0.25)


def _aligned(values: Floats, centre: Floats, width: float) -> Floats:
    """The roots of a wave's totals, in bins about `centre`."""
    length, rows = values.shape[1], np.arange(len(values))[:, None]
    edges = np.clip(centre[:, None] + width * _OFFSETS, 0, length)
    day = np.minimum(edges.astype(int), length - 1)
    running = values.cumsum(axis=1)
    totals = np.maximum(np.diff(running[rows, day] - values[rows, day] * (day + 1 - edges), axis=1), 0)
    return np.sqrt(totals)
