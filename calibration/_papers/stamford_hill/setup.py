"""What the parts of the Stamford Hill reproduction share."""

from collections.abc import Mapping, Sequence
from typing import Any

import numpy as np
import pandas as pd

from calibration._evaluation.chunks import Arrays
from calibration._papers import Session
from calibration._papers.studies import template_priors
from priors import Prior
from results import Result
from results._internal import resample
from simulators import Model
from simulators.bipartite import PersonPlace
from simulators.bipartite._internal import Alternative, Ensemble, network_of
from targets import Survey

STUDY = "stamford-hill"
CALIBRATION_BLOCK = (3, 99)
"""The paper prints no table for the unchanged network. This block is the nearest to it."""
RATES = list(template_priors("stamford-hill"))
SETTINGS = {
    "household": "household",
    "primary": "primary school",
    "secondary": "secondary school",
    "worship": "place of worship",
    "bath": "ritual bath",
    "community": "community",
}
COLOURS = dict(zip(SETTINGS, ["#2f6db5", "#d9622b", "#d4a72c", "#3a9668", "#8d5fb8", "#8a8f98"], strict=True))
SHARES = [f"share_{setting}" for setting in SETTINGS]
RISKS = [f"risk_{setting}" for setting in SETTINGS]


class Setup:
    """The network, synthetic or given, and the size of the run."""

    def __init__(self, session: Session) -> None:
        self.session = session
        self.synthetic = "network" not in session.data
        self._source: dict[str, Any] = (
            {"synthetic": True} if self.synthetic else {"graphml": session.data["network"]}
        )
        self.network = network_of(PersonPlace(**self._source))
        self.where = "synthetic network" if self.synthetic else "given network"
        self.runs, self.networks = (48, 4) if session.quick else (1024, 32)
        self.refits: dict[Alternative, Result] = {}

    @property
    def design(self) -> Survey:
        """A survey that says how many members of each household were tested."""
        return self.network.survey(np.zeros(len(self.network), bool) if self.synthetic else None)

    def model(self, **options: Any) -> PersonPlace:
        """The model, with well-mixed rates divided by the survey's size even if resized, as in the paper's listing."""
        return PersonPlace(**self._source, community_size=len(self.network), **options)

    def ensemble(self, alternative: Alternative | None = None, networks: int = 0, **options: Any) -> Ensemble:
        """The same model, with a network picked afresh for each run."""
        return Ensemble(
            networks=networks or self.networks,
            graphml=self._source.get("graphml"),
            alternative=alternative,
            options={"community_size": len(self.network), **options},
        )

    def title(self, text: str) -> str:
        return f"{text} ({self.where})"

    def simulate(
        self, label: str, fit: Result, outputs: Sequence[str], runs: int | None = None, **options: Any
    ) -> Arrays:
        """Simulate from a fit. Each run has its own draw of the rates and of the network."""
        return self.simulate_over(label, self.ensemble(**options), fit.posterior, outputs, runs)

    def simulate_over(
        self,
        label: str,
        model: Model,
        posterior: pd.DataFrame,
        outputs: Sequence[str],
        runs: int | None = None,
    ) -> Arrays:
        """One run for each of a number of draws from a posterior."""
        drawn = posterior.iloc[resample(posterior["weight"], runs or self.runs, self.session.rng(label))]
        points = drawn.filter(RATES).to_dict("list")
        found = self.session.simulate(label, model, {}, runs=1, outputs=outputs, points=points, common=False)
        return {name: stack[:, 0] for name, stack in found.items()}


def priors_for(template: str, infection: Mapping[str, Any]) -> dict[str, Prior | float]:
    """A template's priors, less those of the infection rules that these changes remove."""
    return {
        rate: prior
        for rate, prior in template_priors(template).items()
        if infection.get(rate.removeprefix("beta_")) is not False
    }
