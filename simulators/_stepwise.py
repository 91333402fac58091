"""A stochastic process that the user writes one step at a time, so that a particle filter can follow the data."""

from collections.abc import Callable, Mapping, Sequence
from numbers import Real
from typing import Any

import numpy as np
from numpy.typing import NDArray

from simulators._signature import Params
from targets import DataError
from targets._internal import BadOutput, labelled_points, suggest

State = dict[str, NDArray[Any]]
"""Each entry has a row for each copy of the process."""

FITTED_PATH = "fitted_path"
"""The parameter that tells a run which of a fit's paths it continues."""


class Stepwise:
    """A simulator made of a first state and a step from one state to the next.

    `start(params, n, rng)` returns a dict of arrays with n rows, one for each copy of the process.
    `step(state, t, params, rng)` returns the next such dict, for t = 1 to `steps`. No row may depend on another.
    Each entry of the state is an output, with a value after each step.

    An option or a parameter called `steps` overrides the number of steps. `labels` names the steps, say by their
    dates, earliest first. Evenly spaced labels are continued if there are more steps than labels.
    """

    def __init__(
        self,
        start: Callable[[Any, int, np.random.Generator], Mapping[str, Any]],
        step: Callable[[Any, int, Any, np.random.Generator], Mapping[str, Any]],
        steps: int,
        *,
        labels: Any = None,
    ) -> None:
        if not callable(start) or not callable(step):
            raise DataError(
                "Stepwise needs two functions: start(params, n, rng) and step(state, t, params, rng)."
            )
        self.start, self.step, self.steps = start, step, _whole(steps)
        self.labels = None if labels is None else _labels(labels, max(len(labels), self.steps))
        if self.labels is not None:
            _require_in_order(self.labels)

    def simulate(self, params: Mapping[str, Any], rng: np.random.Generator | None = None) -> dict[str, Any]:
        """Run one copy. Each output is an array with a row for each step, or with `labels` a pandas object."""
        return Process(self, params).run(np.random.default_rng() if rng is None else rng)


class Process:
    """A Stepwise model at given parameters. It checks every state that the user's functions return."""

    def __init__(self, model: Stepwise, params: Mapping[str, Any]) -> None:
        self.model, self.params = model, params
        self.steps = _whole(params.get("steps", model.steps))
        self._labels = None if model.labels is None else _labels(model.labels, self.steps)

    def start(self, count: int, rng: np.random.Generator) -> State:
        found = self.model.start(Params(self.params), count, rng)
        state = _arrays(found, "start")
        if count == 1 and any(values.shape[:1] != (1,) for values in state.values()):
            state = _with_one_row(state, self.start(2, np.random.default_rng(0)))
        for name, values in state.items():
            if values.shape[:1] != (count,):
                raise BadOutput(
                    "shape",
                    f"start returned '{name}' with shape {values.shape}, but it needs a row for each of the "
                    f"n = {count} copies, as np.full(n, value) gives.",
                )
        return state

    def step(self, state: State, t: int, rng: np.random.Generator) -> State:
        """The state after step t. The user's function may change the arrays of `state`, but not `params`."""
        try:
            found = self.model.step(Params(state), t, Params(self.params), rng)
        except Exception as error:
            error.add_note(f"This was in step {t}.")
            raise
        after = _arrays(found, f"Step {t}")
        if after.keys() != state.keys():
            for name in (name for name in after if name not in state):
                raise BadOutput(
                    "names",
                    f"Step {t} returned '{name}', which start did not. Both must return the same names. "
                    + suggest(name, state),
                )
            lacking = next(name for name in state if name not in after)
            raise BadOutput("names", f"Step {t} did not return '{lacking}'. Return every entry of the state.")
        for name, values in state.items():
            if after[name].shape != values.shape and len(values) == 1:
                after = _with_one_row(after, state)
            if after[name].shape != values.shape:
                raise BadOutput(
                    "shape",
                    f"Step {t} returned '{name}' with shape {after[name].shape}, but it had shape {values.shape}. "
                    "Each entry keeps its shape, with a row for each copy of the process.",
                )
        return {name: after[name] for name in state}

    def run(self, rng: np.random.Generator, past: State | None = None) -> dict[str, Any]:
        """The outputs of one copy. With `past`, which has a row for each earlier step, it goes on from there."""
        state = self.start(1, rng)
        parts: dict[str, list[NDArray[Any]]] = {name: [] for name in state}
        done = 0
        if past is not None:
            _require_same_entries(state, past)
            parts = {name: [past[name][: self.steps]] for name in state}
            state, done = {name: past[name][-1:] for name in state}, len(next(iter(past.values())))
        state = copied(state)
        for t in range(done + 1, self.steps + 1):
            state = self.step(state, t, rng)
            for name, values in state.items():
                parts[name].append(values.copy())
            state = copied(state)
        return {name: self.output(np.concatenate(each)) for name, each in parts.items()}

    @property
    def written_labels(self) -> list[str] | None:
        """Each step's label as text, if it has one."""
        if self._labels is None:
            return None
        points = labelled_points([self._labels])
        return [", ".join(filter(None, each)) for each in zip(points.panel, points.labels, strict=True)]

    def output(self, values: NDArray[Any]) -> Any:
        """An entry's values, with a row for each step, as the simulator returns them."""
        if self._labels is None or values.ndim > 2:
            return values
        import pandas as pd

        return (pd.Series if values.ndim == 1 else pd.DataFrame)(values, self._labels)


def copied(state: State) -> State:
    """With arrays of its own, since a step may change them in place, or return one array under two names."""
    return {name: values.copy() for name, values in state.items()}


def numbered(model: Stepwise, key: str) -> Stepwise:
    """The model with each step labelled by its t."""
    import pandas as pd

    return Stepwise(model.start, model.step, model.steps, labels=pd.RangeIndex(1, model.steps + 2, name=key))


def continued(model: Stepwise, paths: State) -> Callable[[dict[str, Any], np.random.Generator], Any]:
    """A simulator whose runs each go on from one of `paths`, whose entries are laid out as (path, step, ...)."""

    def simulate(params: dict[str, Any], rng: np.random.Generator) -> dict[str, Any]:
        number = int(params[FITTED_PATH])
        own = {name: value for name, value in params.items() if name != FITTED_PATH}
        return Process(model, own).run(rng, {name: values[number] for name, values in paths.items()})

    return simulate


def _arrays(found: Any, who: str) -> State:
    if not isinstance(found, Mapping) or not found:
        raise BadOutput("shape", f"{who} must return a dict of arrays, but it returned {repr(found)[:60]}.")
    state = {}
    for name, value in found.items():
        values = state[name] = np.asarray(value)
        if values.dtype.kind not in "biuf":
            raise BadOutput("shape", f"{who} returned '{name}' as {values.dtype}, but it must hold numbers.")
        if values.dtype.kind == "f" and (least := values.min(initial=0)) != least:
            raise BadOutput("nan", f"{who} returned NaN in '{name}'.")
    return state


def _with_one_row(state: State, like: State) -> State:
    """Restores the axes of length 1 that scipy's `rvs` squeezes out of a draw for one copy."""
    restored = dict(state)
    for name in state.keys() & like.keys():
        if state[name].squeeze().shape == like[name][0].squeeze().shape:
            restored[name] = state[name].reshape(like[name][:1].shape)
    return restored


def _require_in_order(labels: Any) -> None:
    points = labelled_points([labels])
    back = (
        np.diff(points.x) <= 0
        if labels.nlevels == 1
        else [len(labels) > 1 and labels.is_monotonic_decreasing]
    )
    for at in np.flatnonzero(back)[:1]:
        raise DataError(
            f"labels must run forwards in time, with one for each step, but {points.labels[at + 1]} comes after "
            f"{points.labels[at]}. Put them in order, earliest first, without repeats. The data may be in any order."
        )


def _require_same_entries(state: State, past: State) -> None:
    ours, theirs = ({name: values.shape[1:] for name, values in each.items()} for each in (state, past))
    for name in (name for name in ours | theirs if ours.get(name) != theirs.get(name)):
        raise BadOutput(
            "names",
            f"The fit's state and this model's differ in '{name}', so the model cannot go on from the fit. "
            "Fit a model with the same entries, of the same shapes.",
        )


def _whole(steps: Any) -> int:
    if isinstance(steps, bool) or not isinstance(steps, Real) or not (steps >= 1 and steps % 1 == 0):  # type: ignore[operator]
        raise DataError(f"steps is {repr(steps)[:60]}, but it must be one whole number, 1 or more.")
    return int(steps)  # type: ignore[call-overload]


def _labels(given: Sequence[Any], count: int) -> Any:
    """A pandas index of `count` labels."""
    import pandas as pd

    index = given if isinstance(given, pd.Index) else pd.Index(given)
    if len(index) >= count:
        return index[:count]
    if isinstance(index, pd.PeriodIndex) and (np.diff(index.asi8) == 1).all():
        return pd.period_range(index[0], periods=count, name=index.name)
    if isinstance(index, pd.DatetimeIndex) and (spacing := index.freq or index.inferred_freq):
        return pd.date_range(index[0], periods=count, freq=spacing, name=index.name)
    if index.dtype.kind in "iu" and len(gaps := np.unique(np.diff(index))) == 1:
        return pd.Index(index[0] + gaps[0] * np.arange(count), name=index.name)
    raise DataError(f"There are {count} steps, but only {len(index)} labels. Give a label for each step.")
