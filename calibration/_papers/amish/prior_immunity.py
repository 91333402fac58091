"""Tests one assumption as a cause of the reconstruction's misses: that the exposed born from 1955 had one infection.

The paper has a state for one and a state for more, and does not say which they are in.
"""

from dataclasses import replace
from typing import NamedTuple

import numpy as np

from calibration._papers.amish import routes, table_2
from calibration._papers.amish.inputs import SETTINGS, Inputs
from calibration._papers.session import UNEXPLAINED
from results._internal import Row, Section
from simulators.amish._internal import Batch
from targets.published import amish as published

_HELD = "runs with over 2 cases"
_RAISED = np.array([1.05, 1.2])
"""Multiples of the fitted scale, between which low/low is as severe as before."""


class Sensitivity(NamedTuple):
    """The scores under the other assumption, for high historic immunity, on which it bears most."""

    rows: dict[str, Row]
    section: Section

    def explain(self, row: Row) -> Row:
        """Name the assumption as the cause of a miss, if the row agrees without it."""
        other = self.rows.get(row.quantity)
        if other is None or other.verdict != "agrees":
            return row
        cause = (
            "The exposed adults are assumed to have had one infection. With two or more, and low/low as severe "
            f"as before, it is {other.ours:.3g} and agrees."
        )
        return replace(row, note=row.note.replace(UNEXPLAINED, cause))


def try_repeated_exposure(inputs: Inputs, variant: str) -> Sensitivity:
    params = inputs.reconstruction.params | {"repeated_exposure": 1.0}
    params["transmission_scale"] = _scale(inputs, params)

    runs = inputs.simulate_settings("repeated exposure", params, table_2.COLUMNS, published.SETTINGS[1:])
    rows, table = table_2.score(variant, runs, inputs.null, "")
    low = inputs.session.simulate(
        "repeated exposure, low/low",
        inputs.model(),
        params | SETTINGS["low/low"],
        runs=inputs.size(60, 20),
        outputs=routes.OUTPUTS,
    )
    naive, _ = routes.shares(low)["from the fully susceptible"]
    text = (
        "The paper does not say whether the exposed born from 1955 to 1999 have had one infection or more. The "
        "reconstruction assumes one. Here they have had more, and transmission_scale is raised to "
        f"{params['transmission_scale']:g}, which gives low/low the paper's share of runs with over 2 cases again. "
        f"The fully susceptible then cause {naive:.0%} of low/low transmissions, where appendix A3 has 83%. "
        "Only the predicted columns speak for the change, so it is not made, and these figures are not scored."
    )
    return Sensitivity(
        {row.quantity: row for row in rows if row.quantity.startswith(f"{variant}, high/")},
        Section("What rests on the assumed prior immunity", text, table=table),
    )


def _scale(inputs: Inputs, params: dict[str, float]) -> float:
    scales = params["transmission_scale"] * _RAISED
    shares = inputs.session.simulate(
        "repeated exposure, scale",
        Batch(size=inputs.size(100, 4), **inputs.map),
        params,
        runs=10,
        outputs=[_HELD],
        points={"transmission_scale": scales.tolist()},
    )[_HELD].mean(axis=1)
    return round(float(np.interp(published.TABLE_2[_HELD][0], np.sort(shares), scales)), 2)
