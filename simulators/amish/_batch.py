"""The first five rows of the paper's Table 2, as a simulator that a fitter can call."""

from collections.abc import Mapping
from typing import Any

import numpy as np

from simulators.amish._model import Amish
from targets._internal import TableSource

_DAYS = [f"days to {ordinal} case" for ordinal in ("first", "second", "third")]


class Batch(Amish):
    """One simulation is `size` introductions, each followed to its third case, which settles those rows."""

    file_options = ("districts",)
    outputs: Mapping[str, str] = {
        "runs with no case": "Their share",
        "runs with over 2 cases": "Their share",
        **dict.fromkeys(_DAYS, "The mean over the runs with over 2 cases; NaN without one"),
    }

    def __init__(
        self, *, size: int, districts: "TableSource | None" = None, people: int | None = None
    ) -> None:
        super().__init__(districts=districts, people=people)
        self._size = size

    def run(self, params: Mapping[str, float], rng: np.random.Generator) -> dict[str, Any]:
        layout, days = self._layout({**params, "stop_at": 1}), []
        for _ in range(self._size):
            outbreak = self._outbreak(layout, params, rng)
            days.append(outbreak.infections["day"][outbreak.infections["case"]][:3] - outbreak.first_day)
        large = [each for each in days if len(each) == 3]
        shares = sum(not len(each) for each in days) / self._size, len(large) / self._size
        means = np.mean(large, axis=0) if large else np.full(3, np.nan)
        return dict(zip(self.outputs, (*shares, *means), strict=True))
