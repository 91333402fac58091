"""The result of any command: a summary, tables and report sections, in memory or in a run folder."""

from collections.abc import Iterator, Mapping
from pathlib import Path
from typing import TYPE_CHECKING, Any

import pandas as pd

from results._csv import read_csv
from results._sections import Section

if TYPE_CHECKING:
    from matplotlib.figure import Figure


class RunFolderError(ValueError):
    """A run folder cannot be read, or lacks what was asked of it."""


class Tables(Mapping[str, pd.DataFrame]):
    """Tables by name. One that is on disk is read when it is first wanted."""

    def __init__(self, sources: Mapping[str, pd.DataFrame | Path]) -> None:
        self._sources = dict(sources)

    def __getitem__(self, name: str) -> pd.DataFrame:
        source = self._sources[name]
        if isinstance(source, Path):
            try:
                self._sources[name] = read_csv(source)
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


class Result:
    """What a command found. `info` is the content of summary.json, and `tables` that of the CSV files."""

    def __init__(
        self,
        info: dict[str, Any],
        tables: Mapping[str, pd.DataFrame | Path],
        sections: list[Section] | None = None,
        folder: Path | None = None,
    ) -> None:
        self.info = info
        self.tables = Tables(tables)
        self.folder = folder
        self._sections = sections or []

    @property
    def parameters(self) -> dict[str, dict[str, Any]]:
        """For each fitted parameter: `estimate`, the 95% interval's `low` and `high`, and more by method."""
        return self.info["parameters"]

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

    def plot(self) -> "Figure":
        """The run's main figure: the posterior, the profiles, the response curves or the ranks."""
        from results._report import main_figure

        return main_figure(self)

    def save(self, folder: str | Path) -> Path:
        """Write the tables, summary.json and report.html into a new or empty folder. Returns the report's path."""
        from results._folder import write_run

        if Path(folder).exists() and any(Path(folder).iterdir()):
            raise RunFolderError(f"{folder} is not empty. Nothing was touched. Choose a new folder.")
        write_run(self, Path(folder))
        return Path(folder) / "report.html"

    def _table(self, name: str) -> pd.DataFrame:
        if name not in self.tables:
            raise RunFolderError(f"This run has no {name}. It has: {', '.join(self.tables) or 'no tables'}.")
        return self.tables[name]

    def __repr__(self) -> str:
        from results._words import as_text

        return as_text(self)

    def _repr_html_(self) -> str:
        from results._report import notebook_html

        return notebook_html(self)
