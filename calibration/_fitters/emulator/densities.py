"""Models of the outputs given the inputs. Each has several members, and each member leaves out one fold."""

import warnings
from dataclasses import dataclass
from typing import NamedTuple, Protocol

import numpy as np
from numpy.typing import NDArray

from calibration._fitters.emulator.network import Mixture, Networks, Points, log_sum, train
from calibration._fitters.emulator.regression import Floats, RadialBasis, Ridge, ridge, whitener


class Folds(NamedTuple):
    """For each member, the rows that it learns from and those that it never does."""

    seen: NDArray[np.intp]
    held_out: NDArray[np.intp]


class Density(Protocol):
    def __call__(self, inputs: Floats, outputs: Floats) -> Floats:
        """Log densities up to a constant, as (member, output row, input row).

        Each argument holds rows for every member, or one set of rows for all, along its first axis.
        """


@dataclass(frozen=True)
class Trend:
    """A smooth mean, with normal noise. `networks`, if any, reshape that noise as the inputs vary."""

    basis: RadialBasis
    means: list[Ridge]
    whiteners: Floats
    networks: Networks | None = None

    def __call__(self, inputs: Floats, outputs: Floats) -> Floats:
        means, outputs = self.mean(inputs) @ self.whiteners, outputs @ self.whiteners
        if self.networks is None:
            return (
                outputs @ means.mT
                - ((outputs**2).sum(axis=2)[..., None] + (means**2).sum(axis=2)[:, None]) / 2
            )
        layers, head = self.networks(_columns(inputs)), self.networks.head
        each = zip(layers, _columns(outputs), _columns(means), strict=True)
        return np.array(
            [head.log_density(layer, rows.T[..., None] - mean) for layer, rows, mean in each], float
        )

    def mean(self, inputs: Floats) -> Floats:
        pairs = [(rows, self.basis(rows)) for rows in inputs] * (len(self.means) // len(inputs))
        return np.array([mean(*pair) for mean, pair in zip(self.means, pairs, strict=True)])


def _columns(rows: Floats) -> NDArray[np.float32]:
    return np.ascontiguousarray(rows.mT, dtype=np.float32)


def fit_trend(inputs: Floats, outputs: Floats, folds: Folds, rng: np.random.Generator) -> Trend:
    basis = RadialBasis.among(inputs, rng)
    features = basis(inputs)
    means = [ridge(inputs[rows], features[rows], outputs[rows]) for rows in folds.seen]
    whiteners = [
        whitener(outputs[rows] - mean.left_out) for rows, mean in zip(folds.seen, means, strict=True)
    ]
    return Trend(basis, means, np.array(whiteners))


def with_networks(
    trend: Trend, inputs: Floats, outputs: Floats, folds: Folds, steps: int, rng: np.random.Generator
) -> Trend:
    size, (seen, held_out) = outputs.shape[1], folds
    residuals = (outputs[seen] - [mean.left_out for mean in trend.means]) @ trend.whiteners
    unseen = (outputs[held_out] - trend.mean(inputs[held_out])) @ trend.whiteners
    networks = train(
        Mixture(size, components=8 if size <= 3 else 1, coupled=size <= 10),
        Points(_columns(inputs[seen]), _columns(residuals)),
        Points(_columns(inputs[held_out]), _columns(unseen)),
        steps,
        rng,
    )
    return Trend(trend.basis, trend.means, trend.whiteners, networks)


@dataclass(frozen=True)
class LocallyLinear:
    """A normal mixture of inputs and outputs together, which is a straight fit in each patch (Deleforge et al. 2015).

    Arrays run over members, then patches. `whiteners` are triangular, so their first columns see only inputs.
    """

    log_weights: Floats
    means: Floats
    whiteners: Floats

    def __call__(self, inputs: Floats, outputs: Floats) -> Floats:
        size = inputs.shape[-1]
        log_scales = np.log(np.diagonal(self.whiteners, axis1=2, axis2=3))
        through = (inputs[:, None] - self.means[:, :, None, :size]) @ self.whiteners[:, :, :size]
        own = (outputs[:, None] - self.means[:, :, None, size:]) @ self.whiteners[:, :, size:, size:]
        near = (self.log_weights + log_scales[..., :size].sum(axis=2))[..., None] - _half(through[..., :size])
        by_input = near + log_scales[..., size:].sum(axis=2)[..., None] - _half(through[..., size:])
        joint = by_input[:, :, None] - _half(own)[..., None] - own @ through[..., size:].mT
        return log_sum(joint, 1)[:, 0] - log_sum(near, 1)


def _half(scores: Floats) -> Floats:
    return np.einsum("...i,...i->...", scores, scores) / 2


def fit_locally_linear(
    inputs: Floats, outputs: Floats, folds: Folds, patches: int, rng: np.random.Generator
) -> LocallyLinear:
    from sklearn.exceptions import ConvergenceWarning
    from sklearn.mixture import GaussianMixture

    both, fits = np.hstack([inputs, outputs]), []
    for rows in folds.seen:
        mixture = GaussianMixture(
            patches, reg_covar=1e-4, tol=5e-3, max_iter=30, random_state=int(rng.integers(2**31))
        )
        with warnings.catch_warnings():
            warnings.simplefilter("ignore", ConvergenceWarning)
            fits.append(mixture.fit(both[rows]))
    parts = ((np.log(fit.weights_), fit.means_, fit.precisions_cholesky_) for fit in fits)
    return LocallyLinear(*map(np.array, zip(*parts, strict=True)))
