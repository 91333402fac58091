"""A quantity computed from others, in the grammar of the constraints."""

import ast
from collections.abc import Mapping
from typing import Any

import numpy as np
from numpy.typing import NDArray

from priors._constraints import Constraint, _Term
from priors._distributions import PriorError


class Formula(Constraint):
    """A formula such as `beta / gamma`. A comparison gives 1 or 0. `uses` lists the names in it."""

    def __init__(self, text: str) -> None:
        self.uses: list[str] = []
        if not isinstance(text, str):
            raise PriorError(f"{text!r} must be a formula in quotes, such as 'beta / gamma'.")
        super().__init__(text, self.uses)

    def __call__(self, values: Mapping[str, Any]) -> NDArray[np.float64]:
        result = self.holds(values).astype(float)
        for name in self.uses:
            result = np.where(np.isnan(np.asarray(values[name], dtype=float)), np.nan, result)
        return result

    def _error(self, problem: str) -> PriorError:
        return PriorError(
            f"{self.text!r}: {problem.replace('a comparison, such as', 'a formula, such as a / b or')}"
        )

    def _condition(self, node: ast.expr) -> _Term:
        negation = isinstance(node, ast.UnaryOp) and isinstance(node.op, ast.Not)
        return (
            super()._condition(node)
            if negation or isinstance(node, ast.BoolOp | ast.Compare)
            else self._number(node)
        )

    def _number(self, node: ast.expr) -> _Term:
        if isinstance(node, ast.Name) and node.id not in self.uses:
            self.uses.append(node.id)
        return super()._number(node)
