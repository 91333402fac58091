"""Small mixture density networks (Bishop 1994), trained side by side by Adam (Kingma and Ba 2015).

No light library has a network whose output is a distribution. Arrays run over members first and points last,
so that one numpy call serves all the members.
"""

from dataclasses import dataclass
from functools import cached_property
from itertools import pairwise
from typing import Any, NamedTuple, Protocol

import numpy as np
from numpy.typing import NDArray

Singles = NDArray[np.float32]

_HIDDEN = 48
_POINTS_AT_ONCE = 256  # Also the largest batch.
_RATE = 1e-2
_DECAY = 0.1
_GAIN = 2e-3  # The least gain in the held-out log density that counts.
_FEW_POINTS = 1600  # With more, the decay and the least gain are smaller.
_STEPS_PER_LOOK = 25  # Or one pass over the points, if that is longer.
_PATIENCE = 5  # Looks at the held-out points without a gain.
_SHARPEST = 6.0  # The log of the most by which a component may be narrower or wider than the residuals.


class Points(NamedTuple):
    """Both are (member, column, point)."""

    inputs: Singles
    outputs: Singles


class Head(Protocol):
    """Reads a network's last layer, of `width` rows, as a mixture."""

    @property
    def components(self) -> int: ...

    @property
    def width(self) -> int: ...

    def log_density(self, layer: Singles, outputs: Singles, gradient: Singles | None = None) -> Singles:
        """Up to a constant. If `gradient` is given, it is filled with the slope with respect to `layer`."""


@dataclass(frozen=True)
class Mixture:
    """Reads a network's last layer as a mixture of normals in `size` dimensions.

    Each component has a weight, means and log precisions. If `coupled`, each dimension also has a slope on
    those before it. A layer of zeros is the standard normal.
    """

    size: int
    components: int
    coupled: bool

    @cached_property
    def pairs(self) -> tuple[NDArray[np.intp], NDArray[np.intp]]:
        later, earlier = np.tril_indices(self.size if self.coupled else 0, -1)
        return later, earlier

    @cached_property
    def _sum_by(self) -> list[Singles]:
        return [np.eye(self.size, dtype=np.float32)[:, index] for index in self.pairs]

    @property
    def width(self) -> int:
        return self.components * (1 + 2 * self.size + len(self.pairs[0]))

    def log_density(self, layer: Singles, outputs: Singles, gradient: Singles | None = None) -> Singles:
        logits, means, sharpness, slopes = self._parts(layer)
        later, earlier = self.pairs
        gaps = outputs[..., None, :, :] - means
        log_precision = np.clip(sharpness, -_SHARPEST, _SHARPEST)
        precision, before = np.exp(log_precision), gaps[..., earlier, :]
        scores = precision * (gaps + self._sum_by[0] @ (slopes * before) if len(later) else gaps)
        squares = scores**2
        log_weights = logits - log_sum(logits, -3)
        joint = log_weights + (log_precision - squares / 2).sum(axis=-2, keepdims=True)
        total = log_sum(joint, -3)
        if gradient is not None:
            by_logit, by_mean, by_sharpness, by_slope = self._parts(gradient)
            shares = np.exp(joint - total)
            pull = shares * scores * precision
            on_later = pull[..., later, :]
            by_logit[:] = shares - np.exp(log_weights)
            by_mean[:] = pull + self._sum_by[1] @ (slopes * on_later) if len(later) else pull
            by_sharpness[:] = shares * (1 - squares) * (sharpness == log_precision)
            by_slope[:] = -on_later * before
        return total[..., 0, 0, :]

    def _parts(self, layer: Singles) -> list[Singles]:
        each = layer.reshape(*layer.shape[:-2], self.components, -1, layer.shape[-1])
        return [each[..., a:b, :] for a, b in pairwise([0, 1, 1 + self.size, 1 + 2 * self.size, None])]


def log_sum(terms: NDArray[Any], axis: int) -> NDArray[Any]:
    """Several times quicker than scipy's, which checks for infinities."""
    if terms.shape[axis] == 1:
        return terms
    top = terms.max(axis=axis, keepdims=True)
    return top + np.log(np.exp(terms - top).sum(axis=axis, keepdims=True))


class Workspace:
    """The hidden layers' arrays, which are used again and again: fresh memory costs more than the arithmetic."""

    def __init__(self, members: int, points: int, kind: np.dtype[Any]) -> None:
        self.members, self._memory = members, np.empty((6, members * _HIDDEN * points), kind)

    def arrays(self, points: int) -> Singles:
        """Each layer's values, each layer's gates, and two to spare."""
        return self._memory[:, : self.members * _HIDDEN * points].reshape(6, self.members, _HIDDEN, points)


class Networks:
    """Two hidden layers of SiLU units. The last layer sees the inputs too, so a straight line costs it nothing.

    `weights` has a row for each member, of which `layers` are views.
    """

    def __init__(self, inputs: int, head: Head, weights: Singles, space: Workspace | None = None) -> None:
        self.inputs, self.head, self.weights = inputs, head, weights
        self._space = space or Workspace(len(weights), _POINTS_AT_ONCE, weights.dtype)
        self.layers: list[tuple[Singles, Singles]] = []
        start = 0
        for before, after in _shapes(inputs, head):
            middle, end = start + after * before, start + after * (before + 1)
            self.layers.append(
                (weights[:, start:middle].reshape(-1, after, before), weights[:, middle:end, None])
            )
            start = end

    @classmethod
    def start(cls, members: int, inputs: int, head: Head, rng: np.random.Generator) -> "Networks":
        """Networks that give about the same distribution everywhere."""
        count = sum(after * (before + 1) for before, after in _shapes(inputs, head))
        networks = cls(inputs, head, rng.standard_normal((members, count), dtype=np.float32))
        for (matrix, bias), gain, shift in zip(
            networks.layers, (1, 1, 0), (0.5, 0.1, 0.3 * (head.components > 1)), strict=True
        ):
            matrix *= gain / matrix.shape[-1] ** 0.5
            bias *= shift
        return networks

    def like(self, weights: Singles) -> "Networks":
        space = self._space if weights.dtype == self.weights.dtype else None
        return Networks(self.inputs, self.head, weights, space)

    def __call__(self, inputs: Singles) -> Singles:
        """The last layer."""
        layer = np.empty((len(self.weights), self.head.width, inputs.shape[-1]), self.weights.dtype)
        for start in range(0, inputs.shape[-1], _POINTS_AT_ONCE):
            some = np.s_[..., start : start + _POINTS_AT_ONCE]
            layer[some] = self._forward(inputs[some])
        return layer

    def _forward(self, inputs: Singles) -> Singles:
        """Leaves each hidden layer's values in the workspace, with its gates: twice the logistic function."""
        fed, arrays = inputs, self._space.arrays(inputs.shape[-1])
        for (matrix, bias), values, gate in zip(self.layers[:2], arrays[:2], arrays[2:4], strict=True):
            np.matmul(0.5 * matrix, fed, out=values)
            values += 0.5 * bias
            np.tanh(values, out=gate)
            gate += 1
            values *= gate
            fed = values
        matrix, bias = self.layers[-1]
        layer = matrix[..., :_HIDDEN] @ fed
        layer += matrix[..., _HIDDEN:] @ inputs
        layer += bias
        return layer

    def gradient(self, points: Points) -> Singles:
        """Of the summed log density of one batch, laid out like `weights`."""
        layer = self._forward(points.inputs)
        pull, found = np.empty_like(layer), self.like(np.empty_like(self.weights))
        self.head.log_density(layer, points.outputs, pull)
        arrays, ones = self._space.arrays(layer.shape[-1]), np.ones((layer.shape[-1], 1), layer.dtype)
        found.layers[2][0][..., _HIDDEN:] = pull @ points.inputs.mT
        for depth in (2, 1):
            values, gate, slope = arrays[depth - 1], arrays[depth + 1], arrays[depth + 3]
            by_matrix, by_bias = found.layers[depth]
            by_matrix[..., :_HIDDEN], by_bias[:] = pull @ values.mT, pull @ ones
            np.subtract(2, gate, out=slope)
            slope *= values
            gate += slope  # Twice the unit's slope.
            pull = np.matmul(0.5 * self.layers[depth][0][..., :_HIDDEN].mT, pull, out=slope)
            pull *= gate
        by_matrix, by_bias = found.layers[0]
        by_matrix[:], by_bias[:] = pull @ points.inputs.mT, pull @ ones
        return found.weights


def _shapes(inputs: int, head: Head) -> list[tuple[int, int]]:
    return [(inputs, _HIDDEN), (_HIDDEN, _HIDDEN), (_HIDDEN + inputs, head.width)]


def train(head: Head, seen: Points, held_out: Points, steps: int, rng: np.random.Generator) -> Networks:
    """Each member keeps the running average of its weights that did best on its held-out points."""
    members, inputs, count = seen.inputs.shape
    networks = Networks.start(members, inputs, head, rng)
    average, best = networks.like(networks.weights.copy()), networks.like(networks.weights.copy())
    momentum, energy = np.zeros((2, *networks.weights.shape), dtype=np.float32)
    batch = min(int(np.clip(count // 16, 64, _POINTS_AT_ONCE)), count)
    look, scarcity = max(_STEPS_PER_LOOK, count // batch), min(_FEW_POINTS / count, 1)
    decay = networks.like(np.full_like(networks.weights, _DECAY * scarcity**0.5))
    decay.layers[-1][0][..., _HIDDEN:] = 0  # The straight part goes free.
    record, stale, start, usual = np.full(members, -np.inf), 0, count, np.inf
    for step in range(steps + 1):
        if step % look == 0 or step == steps:
            score = head.log_density(average(held_out.inputs), held_out.outputs).mean(axis=-1)
            better = score > record
            stale = 0 if (score - record)[better].sum() > _GAIN * scarcity * members else stale + 1
            best.weights[better], record[better] = average.weights[better], score[better]
            if stale >= _PATIENCE + step // (4 * look):
                break
        if start + batch > count:
            order, start = rng.permutation(count), 0
            seen = Points(*(each.take(order, axis=-1) for each in seen))
        slope = networks.gradient(Points(*(each[..., start : start + batch] for each in seen)))
        start += batch
        # One wild point must not undo the training, so a gradient is cut to twice the usual length.
        length = np.sqrt(np.einsum("ij,ij->i", slope, slope))[:, None] + 1e-12
        slope *= np.minimum(2 * usual / length, 1)
        usual = 0.9 * usual + 0.1 * np.minimum(length, 2 * usual) if step else length
        momentum += 0.1 * (slope - momentum)
        energy += 0.01 * (slope**2 - energy)
        rate = _RATE * min(1, 0.1 + 2 * (1 - step / steps)) * (1 - 0.99 ** (step + 1)) ** 0.5
        networks.weights *= 1 - rate * decay.weights
        networks.weights += rate * momentum / (np.sqrt(energy) + 1e-6)
        average.weights += max(0.02, 4 / (step + 20)) * (networks.weights - average.weights)
    return best
