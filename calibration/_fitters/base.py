"""What every fitter returns."""

from dataclasses import dataclass, field
from typing import Any

import pandas as pd

from targets._internal import Check


@dataclass
class Fit:
    """`best` holds the parameter rows from which to predict, with their `weight`."""

    parameters: dict[str, dict[str, Any]]
    best: pd.DataFrame
    stop_reason: str
    tables: dict[str, pd.DataFrame]
    warnings: list[str] = field(default_factory=list)
    details: dict[str, Any] = field(default_factory=dict)
    checks: list[Check] = field(default_factory=list)
    info: dict[str, Any] = field(default_factory=dict)
    """Further keys for the top level of summary.json."""


def budget_spent(max_simulations: int | None) -> str:
    return f"the budget (max_simulations = {max_simulations}) was used up"
