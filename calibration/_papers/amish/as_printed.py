"""Table 2 and appendix A3 from the printed inputs, at the published probability."""

import math

import numpy as np

from calibration._evaluation.chunks import Arrays
from calibration._papers import Reproduction
from calibration._papers.amish import routes, table_2
from calibration._papers.amish.inputs import SETTINGS, Inputs
from calibration._papers.session import UNEXPLAINED
from results._internal import Section

VARIANT = "as printed"
_FINAL_SIZES = ["cases", "fraction_infected", "fraction_districts", "days_to_last_infection", "extinct"]
_LONGEST = 3 * 365 + 1  # Table 2 asks about nothing later.
_MOST_TRIES = 20
_TOO_STRONG = (
    "The printed inputs transmit too much: with fewer visits and a weaker probability, as in the reconstruction, "
    "outbreaks are rarer and stay regional."
)
_TOO_MANY_VISITS = (
    "The printed rates of local visits are too high for it: see the reconstruction's first step."
)


def main_experiment(inputs: Inputs) -> Reproduction:
    runs, followed = {}, {}
    for setting in SETTINGS:
        runs[setting], followed[setting] = _abridged_runs(inputs, setting)
    abridged = [setting for setting, whole in followed.items() if whole]
    rows, table = table_2.score(VARIANT, runs, inputs.null, _TOO_STRONG, abridged=abridged)
    low = runs["low/low"]
    counted = followed["low/low"] or low
    causes = dict.fromkeys(("within households", "between districts"), _TOO_MANY_VISITS)
    note = table_2.ONE_OUTBREAK * ("low/low" in abridged)
    rows += routes.rows(VARIANT, counted, lambda name: causes.get(name, UNEXPLAINED), note=note)
    finding = (
        f"As printed, {np.mean(low['fraction_infected'] > 0.01):.0%} of introductions at low immunity infect over "
        f"1% of the Amish, and the largest infects {low['fraction_infected'].max():.0%} of the starting number. The "
        "paper has 30% and 23%."
    )
    text = (
        f"{finding} {routes.finding(counted)}\n\nA large outbreak costs about a million infections, so the "
        f"{len(low['cases'])} runs of each setting stop once they have 3 cases and 1% infected. That settles the first "
        "five rows and the row for 1%. For the others, each stopped run takes the size of one further large outbreak, "
        "which is followed for three years and also gives appendix A3's shares. The intervals leave out that sampling. "
        f"{table_2.SETTING_NAMES}"
    )
    section = Section("Table 2 and appendix A3, as printed", text, table=table)
    return Reproduction(
        table_2.in_group(VARIANT, rows),
        [section],
        {"runs_published_inputs": table_2.as_frame(runs)},
        [finding],
    )


def _abridged_runs(inputs: Inputs, setting: str) -> tuple[Arrays, Arrays | None]:
    """Two-phase sampling: every run until it is known to be large, and one large run for three years."""
    session, model, outputs = inputs.session, inputs.model(), table_2.COLUMNS + routes.OUTPUTS
    params = SETTINGS[setting] | {"stop_after": _LONGEST}
    stop_at = math.ceil(0.0105 * inputs.districts["people"].sum())  # The people grow by 4% in the first year.
    runs = session.simulate(
        f"{VARIANT}, {setting}",
        model,
        params | {"stop_at": stop_at},
        runs=inputs.size(100, 20),
        outputs=outputs,
    )
    stopped = (runs["extinct"] == 0) & _is_large(runs)
    for attempt in range(_MOST_TRIES if stopped.any() else 0):
        whole = session.simulate(
            f"{VARIANT}, {setting}, whole, {attempt}", model, params, runs=1, outputs=outputs
        )
        if _is_large(whole)[0]:
            return runs | {
                name: np.where(stopped, whole[name][0], runs[name]) for name in _FINAL_SIZES
            }, whole
    return runs, None


def _is_large(runs: Arrays) -> np.ndarray:
    return np.asarray((runs["cases"] > 2) & (runs["fraction_infected"] > 0.01))
