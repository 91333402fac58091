"""The models, the sizes and the derived inputs that the parts share."""

from collections.abc import Iterable
from functools import cached_property
from typing import Any

import pandas as pd

from calibration._evaluation.chunks import Arrays
from calibration._papers import Session
from calibration._papers.amish.reconstruction import Reconstruction, reconstruct
from calibration._papers.amish.table_2 import COLUMNS, NO_TRANSMISSION
from calibration._studies.study_edits import Edit
from results import Result
from simulators.amish import Amish
from targets.published import amish as published

R0 = 5.0  # Duintjer Tebbens et al. 2013.
FIRST_GENERATION = {"all_susceptible": 1, "generations": 1}
SETTINGS = {
    name: {"historic_immunity": historic, "ipv_uptake": ipv}
    for name, (historic, ipv) in zip(
        published.SETTINGS, [(0.5, 0), (0.5, 1), (0.95, 0), (0.95, 1)], strict=True
    )
}
_QUICK_PEOPLE = 20_000


class Inputs:
    def __init__(self, session: Session) -> None:
        self.session = session

    def size(self, full: int, quick: int) -> int:
        return quick if self.session.quick else full

    @property
    def map(self) -> dict[str, Any]:
        """The options that choose the map. A quick run has a smaller one."""
        if "districts" in self.session.data:
            return {"districts": self.session.data["districts"]}
        return {"people": self.size(published.PEOPLE, _QUICK_PEOPLE)}

    def model(self, **options: Any) -> Amish:
        """The model as printed. The reconstruction's inputs are derived afresh, and given as parameters."""
        return Amish(**self.map, **options)

    def fit_template(self, template: str, *edits: Edit, quick: dict[str, Any]) -> Result:
        """Run one of the paper's studies on this run's map."""
        given = self.session.data.get("districts")
        if given is None:
            smaller = quick | {"simulator.options.people": _QUICK_PEOPLE}
            return self.session.fit_template(template, *edits, quick=smaller)
        name = f"districts{''.join(given.suffixes)}"
        theirs = Edit(
            f"A copy of {given.name}.",
            {"simulator.options.people": None, "simulator.options.districts": name},
        )
        return self.session.fit_template(template, theirs, *edits, quick=quick, files={name: given})

    def simulate_settings(
        self, label: str, params: dict[str, float], outputs: list[str], settings: Iterable[str] = SETTINGS
    ) -> dict[str, Arrays]:
        """Run the main experiment at each setting of immunity."""
        runs = self.size(published.TABLE_2_RUNS, 40)
        return {
            name: self.session.simulate(
                f"{label}, {name}", self.model(), params | SETTINGS[name], runs=runs, outputs=outputs
            )
            for name in settings
        }

    @cached_property
    def districts(self) -> pd.DataFrame:
        return self.model().district_table()

    @cached_property
    def holmes(self) -> Amish:
        """The model with the virus starting nearest the middle of Holmes, whatever the map calls it."""
        lat, lon = published.HOLMES
        nearest = ((self.districts["lat"] - lat) ** 2 + (self.districts["lon"] - lon) ** 2).idxmin()
        return self.model(source=int(self.districts["district"][nearest]))

    @cached_property
    def r0_fit(self) -> Result:
        return self.fit_template("amish-transmission", quick={"fit.replicates": 20})

    @cached_property
    def r0_scale(self) -> float:
        return round(self.r0_fit.parameters["transmission_scale"]["estimate"], 2)

    @cached_property
    def reconstruction(self) -> Reconstruction:
        return reconstruct(self.session, self.model(), self.r0_scale, self._fit_table_2)

    def _fit_table_2(self, *edits: Edit) -> Result:
        quick = {"simulator.options.size": 20, "fit.max_simulations": 80}
        return self.fit_template("amish-table-2", *edits, quick=quick)

    @cached_property
    def null(self) -> dict[str, Arrays]:
        """The main experiment with no transmission."""
        outputs = [*COLUMNS, "people_infected", "source_density", "district_reached"]
        return self.simulate_settings("no transmission", NO_TRANSMISSION, outputs)
