"""The first five rows of the paper's Table 2, from a batch of introductions."""

import numpy as np

from hearthfit import Model
from hearthfit.amish import Amish

DAYS = ["days_to_first_case", "days_to_second_case", "days_to_third_case"]


class Batch(Model):
    """One simulation is `size` introductions into the Amish model as printed."""

    file_options = ("districts",)

    def __init__(self, size, people=None, districts=None):
        self.size, self.amish = size, Amish(people=people, districts=districts)
        self.parameters = self.amish.parameters
        self.outputs = {
            "no_case": "The share of runs with no case",
            "over_2_cases": "The share of runs with over 2 cases",
            **dict.fromkeys(DAYS, "The mean over the runs with over 2 cases"),
        }

    def run(self, params, rng):
        # stop_at = 1 ends a run at its third case, which settles all five rows.
        runs = [self.amish.simulate({**params, "stop_at": 1}, rng) for _ in range(self.size)]
        large = [run for run in runs if run["cases"] > 2]
        return {
            "no_case": sum(run["cases"] == 0 for run in runs) / self.size,
            "over_2_cases": len(large) / self.size,
            **{name: np.mean([run[name] for run in large]) if large else np.nan for name in DAYS},
        }
