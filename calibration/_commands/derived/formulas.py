"""A study's derived quantities, computed for rows of parameters."""

from collections.abc import Mapping
from numbers import Real
from typing import Any

import numpy as np
import pandas as pd
from numpy.typing import NDArray

from calibration._errors import StudyError
from calibration._evaluation.chunks import Arrays
from calibration._evaluation.recorders import OutputRecorder
from calibration._simulations import Simulations
from calibration._studies.error_context import about
from calibration._studies.problem import RESERVED
from priors._internal import Expression, JointPrior
from simulators._internal import Adapter
from targets._internal import suggest


class Derived:
    """A name in a formula is a parameter, an option, an earlier derived quantity, or else a scalar output.

    `formulas` has an entry for each quantity, so one for each element of a formula of vectors.
    """

    def __init__(
        self,
        texts: Mapping[str, str],
        adapter: Adapter,
        prior: JointPrior,
        given: Mapping[str, Any] | None = None,
    ) -> None:
        """`given` has the values that a run sets, sweeps or takes from a fit, one or many for each name.

        Without it this is for a fit, which reports its tied parameters among these quantities.
        """
        if not isinstance(texts, Mapping):
            raise StudyError('derived must give a formula for each name, as in {"R0": "beta / gamma"}.')
        self._prior = prior
        self.at_the_end = adapter.bind().stepwise is not None
        """Whether an output stands for its value after the last step."""
        model = adapter.bind().model
        defaults = {name: each.default for name, each in getattr(model, "parameters", {}).items()}
        held = defaults | adapter.options | prior.fixed
        self._constants = {name: value for name, value in held.items() if isinstance(value, Real)}
        self._numeric = {
            name: prior.supports[name].numeric or _are_numbers(each.quantile([0.5]))
            for name, each in prior.free.items()
        }
        self._numeric |= {name: _are_numbers(values) for name, values in (given or {}).items()}
        self._numeric |= dict.fromkeys(prior.tied, True)
        moving = {name for name in prior.tied if prior.free.keys() & prior.hierarchy.ancestors([name])}
        self.formulas: dict[str, Expression] = {
            element: formula
            for name, formula in prior.ties.expressions.items()
            for element in formula.names_under(name)
            if given is None and element in moving
        }
        self._whole: dict[str, Expression] = {}
        vectors = adapter.vectors | prior.vectors
        self.outputs: list[str] = []
        self.simulated: set[str] = set()
        """The quantities that rest on an output."""
        for name, text in texts.items():
            with about(f"derived.{name}"):
                if name in (*self._numeric, *prior.fixed, *vectors, *RESERVED):
                    raise StudyError("a parameter or a column of the results has this name. Choose another.")
                formula = Expression(text, vectors)
                for word in (used for used in formula.uses if not self._numeric.get(used, True)):
                    raise StudyError(f"{word} is not a number.")
                outputs = [used for used in formula.uses if used not in self._known]
            if outputs or self.simulated.intersection(formula.uses):
                self.simulated.update(formula.names_under(name))
            self.outputs += [output for output in outputs if output not in self.outputs]
            self._whole[name] = formula
            self.formulas |= dict.fromkeys(formula.names_under(name), formula)
            vectors |= {} if formula.labels is None else {name: formula.names_under(name)}
        if declared := getattr(model, "outputs", None):
            self.require(list(declared))

    @property
    def _known(self) -> list[str]:
        return [*self._numeric, *self._constants, *self.formulas]

    def require(self, scalars: list[str]) -> None:
        """Refuse a formula that uses any other output."""
        for output in (output for output in self.outputs if output not in scalars):
            name = next(name for name, formula in self.formulas.items() if output in formula.uses)
            known = [each for each in dict.fromkeys([*self._known, *scalars]) if each != name]
            raise StudyError(
                f"derived.{name}: '{output}' is neither a parameter nor an output that is a single number. "
                f"{suggest(output, known)}"
            )

    def resting_on(self, outputs: list[str]) -> set[str]:
        """The quantities that use any of these outputs, directly or through another."""
        found = set(outputs)
        for name, formula in self.formulas.items():
            found |= {name} if found.intersection(formula.uses) else set()
        return found.intersection(self.formulas)

    def rehearse(self, simulations: Simulations) -> None:
        """One simulation, so that a misspelt output is found before the fit and not after it."""
        if self.outputs:
            columns = self._prior.from_scores(self._prior.draw(1, simulations.rng("rehearsal")))
            found, succeeded = simulations.outputs(
                columns,
                "rehearsal",
                np.arange(1),
                OutputRecorder(at_the_end=self.at_the_end),
                expect_failure=True,
            )
            if succeeded[0]:
                self.require([name for name, stack in found.items() if stack.size == 1])

    def simulate(
        self,
        simulations: Simulations,
        columns: Arrays,
        streams: NDArray[np.int64],
        family: int | str = "derived",
    ) -> Arrays:
        """The outputs that the formulas use."""
        if not self.outputs or not len(streams):
            return {}
        recorder = OutputRecorder(tuple(self.outputs), scalars_only=True, at_the_end=self.at_the_end)
        return simulations.outputs(columns, family, streams, recorder, expect_failure=True)[0]

    def values(self, columns: Mapping[str, Any], outputs: Arrays, count: int) -> Arrays:
        """NaN where an output is lacking."""
        known: dict[str, Any] = {name: outputs.get(name, np.nan) for name in self.outputs}
        known |= self._constants | dict(columns)
        known |= self._prior.ties({**self._prior.fixed, **columns}, count)
        for name, formula in self._whole.items():
            known |= formula.columns(name, known, count)
        return {name: known[name] for name in self.formulas}


def _are_numbers(values: Any) -> bool:
    """True and false count as 1 and 0."""
    values = values if isinstance(values, list | np.ndarray | pd.Series) else [values]
    return all(isinstance(value, Real | np.bool_) for value in values)
