"""Derives the reconstruction: two rates of visits from diagnostics other than Table 2, then a fit of two inputs.

Every run here is at the low/low setting. Nothing reads Table 2's other three columns.
"""

from collections.abc import Callable, Mapping
from dataclasses import dataclass

import numpy as np
import pandas as pd

from calibration._papers import Session
from calibration._papers.amish import routes
from calibration._studies.study_edits import Edit
from results import Result
from results._internal import Section
from simulators.amish import Amish
from targets.published import amish as published

_LOCAL_VISITS = [0.15, 0.25, 0.35, 0.5]
_DISTANT_VISITS = [0.0, 0.1]
_LARGEST_OUTBREAK = 66_000  # The paper's, which is 24% of the people.


@dataclass(frozen=True)
class Reconstruction:
    params: dict[str, float]
    local_scan: pd.DataFrame
    distant_scan: pd.DataFrame
    fit: Result


def reconstruct(
    session: Session, model: Amish, r0_scale: float, fit_table_2: Callable[..., Result]
) -> Reconstruction:
    """Set the visits at the scale that gives R0 = 5, then fit two inputs."""
    params = {"transmission_scale": r0_scale, "distant_visits": 0.0}
    local_scan = _scan_local_visits(session, model, params)
    params["local_visits"] = local_visits(local_scan)
    distant_scan = _scan_distant_visits(session, model, params)
    params["distant_visits"] = distant_visits(distant_scan)
    fit = fit_table_2(
        *(
            Edit(
                f"Of the printed rates. From step {step} of this reproduction's report.",
                {f"priors.{name}": params[name]},
            )
            for step, name in enumerate(("local_visits", "distant_visits"), start=1)
        )
    )
    fitted = {name: round(found["estimate"], 2) for name, found in fit.parameters.items()}
    return Reconstruction(params | fitted, local_scan, distant_scan, fit)


def _scan_local_visits(session: Session, model: Amish, params: Mapping[str, float]) -> pd.DataFrame:
    found = session.simulate(
        "local visits",
        model,
        params,
        runs=10 if session.quick else 30,
        outputs=routes.OUTPUTS,
        points={"local_visits": _LOCAL_VISITS},
    )
    shares = [
        {name: share for name, (share, _) in routes.shares({k: v[at] for k, v in found.items()}).items()}
        for at in range(len(_LOCAL_VISITS))
    ]
    return pd.DataFrame(shares, pd.Index(_LOCAL_VISITS, name="local_visits")).reset_index()


def local_visits(scan: pd.DataFrame) -> float:
    """The least squares compromise between 74% within households and under 5% between districts."""
    tried = scan["local_visits"]
    grid = np.arange(tried.min(), tried.max() + 0.005, 0.01)
    within, between = (
        np.polyval(np.polyfit(tried, scan[name].fillna(0), 1), grid) - routes.SHARES[name].published
        for name in ("within households", "between districts")
    )
    return round(float(grid[np.argmin(within**2 + np.maximum(between, 0) ** 2)]), 2)


def _scan_distant_visits(session: Session, model: Amish, params: Mapping[str, float]) -> pd.DataFrame:
    found = session.simulate(
        "distant visits",
        model,
        {**params, "stop_at": _LARGEST_OUTBREAK},
        runs=10 if session.quick else 100,
        outputs=["district_reached", "people_infected"],
        points={"distant_visits": _DISTANT_VISITS},
    )
    return pd.DataFrame(
        {
            "distant_visits": _DISTANT_VISITS,
            "reach the most exposed district": found["district_reached"].mean(axis=1).max(axis=1),
            "pass the paper's largest outbreak": (found["people_infected"] >= _LARGEST_OUTBREAK).mean(axis=1),
        }
    )


def distant_visits(scan: pd.DataFrame) -> float:
    """The rate at which the most exposed district is reached as often as in Figure 3, or else the nearest to it."""
    exposure = scan["reach the most exposed district"]
    if exposure[0] >= published.MOST_EXPOSED:
        return 0.0
    return round(float(np.interp(published.MOST_EXPOSED, exposure.cummax(), scan["distant_visits"])), 3)


def sections(made: Reconstruction) -> list[Section]:
    params, defaults = made.params, Amish(variant="reconstructed").parameters
    fitted = pd.DataFrame(made.fit.parameters).T[["low", "high"]].astype(float)
    table = pd.DataFrame(
        {"derived here": params, "the variant's default": {name: defaults[name].default for name in params}}
    )
    return [
        Section(
            "Step 1: local visits, from appendix A3",
            "Shares of low/low transmissions, with no distant visits and the probability that gives R0 = 5. The paper "
            "has 74% within households and under 5% between districts. The least squares compromise between those "
            f"two is {params['local_visits']:g} of the printed rates.",
            table=made.local_scan,
        ),
        Section(
            "Step 2: distant visits, from Figure 3",
            "Shares of low/low runs, each stopped if it passes the paper's largest outbreak. The paper's most exposed "
            "districts are reached in 5 or 6% of runs. The rate that comes nearest is "
            f"{params['distant_visits']:g} of the printed one.",
            table=made.distant_scan,
        ),
        Section(
            "Step 3: two inputs, from Table 2's low/low column",
            "The paper's curves of infectiousness are not public, so the emulator fits their level and their length "
            "to the column's first five rows. One simulation is a batch of introductions, smaller than the paper's "
            "1,000, so the 95% intervals are wider than the column allows. These values describe the paper's "
            "results, not the Amish.",
            table=table.join(fitted).reset_index(names="input"),
        ),
    ]
