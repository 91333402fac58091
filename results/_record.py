"""The content of a result: a summary, tables and report sections, in memory or in a run folder."""

from collections.abc import Collection, Iterator, Mapping
from dataclasses import dataclass
from pathlib import Path
from typing import Any, Literal

import pandas as pd

from results._csv import read_csv
from results._sections import Section


class RunFolderError(ValueError):
    """A run folder cannot be read, or lacks what was asked of it."""


@dataclass(frozen=True)
class CheckResult:
    """One check that a run made, or could not make.

    `id` stays the same from release to release, and is None in a folder of 0.2.0. `name` says what holds if the
    check passes, `about` is what a failure blames, and `message` says what was found and what to do next.
    """

    id: str | None
    name: str
    outcome: Literal["passed", "failed", "not checked", "noted", "assumed"]
    about: Literal["fit", "data", "model"]
    message: str


class Tables(Mapping[str, pd.DataFrame]):
    """Tables by name. One that is on disk is read when it is first wanted."""

    def __init__(self, sources: Mapping[str, pd.DataFrame | Path], texts: Collection[str] = ()) -> None:
        self._sources, self._texts = dict(sources), texts

    def __getitem__(self, name: str) -> pd.DataFrame:
        source = self._sources[name]
        if isinstance(source, Path):
            try:
                self._sources[name] = read_csv(source, self._texts)
            except (OSError, ValueError) as error:
                raise RunFolderError(
                    f"{source} cannot be read ({error}). Run the command again to restore it."
                ) from None
        return self._sources[name]

    def __contains__(self, name: object) -> bool:
        return name in self._sources

    def __iter__(self) -> Iterator[str]:
        return iter(self._sources)

    def __len__(self) -> int:
        return len(self._sources)


class Record:
    """What the words, the report and the run folder are made from. `Result` adds those to it."""

    def __init__(
        self,
        info: dict[str, Any],
        tables: Mapping[str, pd.DataFrame | Path],
        sections: list[Section] | None = None,
        folder: Path | None = None,
    ) -> None:
        self.info = info
        fitted = info.get("parameters", {})
        self.tables = Tables(
            tables, [name for name in fitted if isinstance(fitted[name].get("estimate"), str)]
        )
        self.folder = folder
        self._sections = sections or []

    @property
    def parameters(self) -> dict[str, dict[str, Any]]:
        """For each fitted parameter: `estimate`, the 95% interval's `low` and `high`, and more by method."""
        return self.info["parameters"]

    @property
    def derived(self) -> dict[str, dict[str, Any]]:
        """For each derived quantity of a fit: `estimate`, `low` and `high`, as in `parameters`."""
        return self.info.get("derived", {})

    @property
    def checks(self) -> list[CheckResult]:
        """What the run checked, and how each check came out. A folder of 0.1.0 has none."""
        return [
            CheckResult(each.get("id"), each["name"], each["outcome"], each["about"], each["message"])
            for each in self.info.get("checks", ())
        ]

    @property
    def warnings(self) -> list[str]:
        return self.info["warnings"]

    @property
    def posterior(self) -> pd.DataFrame:
        """One row per particle. Use its `weight` in any statistic."""
        return self._table("posterior")

    @property
    def profile(self) -> pd.DataFrame:
        """The evaluated points and their log-likelihoods."""
        return self._table("profile")

    @property
    def scorecard(self) -> pd.DataFrame:
        """A reproduction's published quantities beside ours."""
        return self._table("scorecard")

    def summary(self) -> pd.DataFrame:
        """The estimates, with one row per parameter."""
        table = pd.DataFrame.from_dict(self.parameters, orient="index").rename_axis("parameter")
        return table[
            [name for name in ("estimate", "low", "high", "mean", "sd", "interval") if name in table]
        ]

    def _table(self, name: str) -> pd.DataFrame:
        if name not in self.tables:
            raise RunFolderError(f"This run has no {name}. It has: {', '.join(self.tables) or 'no tables'}.")
        return self.tables[name]
