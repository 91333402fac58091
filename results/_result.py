"""The result of any command, which can show and save itself."""

from pathlib import Path
from typing import TYPE_CHECKING
from unicodedata import category

from results._fit_plots import predictive_figure
from results._folder import read_run, write_run
from results._record import Record, RunFolderError
from results._report import main_figure, notebook_html
from results._text import as_text

if TYPE_CHECKING:
    from matplotlib.figure import Figure


class Result(Record):
    """What a command found. `info` is the content of summary.json, and `tables` that of the CSV files."""

    def plot(self) -> "Figure":
        """The run's main figure: the posterior, the profiles, the response curves or the ranks."""
        return main_figure(self)

    def plot_predictive(self) -> "Figure":
        """The data beside the fitted model's median and 95% range: a posterior predictive check."""
        if "predictive" not in self.tables:
            raise RunFolderError(
                "This run has no predictions to plot. They come from a fit whose targets have observed points."
            )
        return predictive_figure(self.tables["predictive"])

    def save(self, folder: str | Path) -> Path:
        """Write the tables, summary.json and report.html into a new or empty folder. Returns the report's path."""
        if Path(folder).exists() and any(Path(folder).iterdir()):
            raise RunFolderError(f"{folder} is not empty. Nothing was touched. Choose a new folder.")
        write_run(self, Path(folder))
        return Path(folder) / "report.html"

    def __repr__(self) -> str:
        # A file's control characters must not act on the terminal.
        return "".join(f"\\u{ord(c):04x}" if category(c) == "Cc" and c != "\n" else c for c in as_text(self))

    def _repr_html_(self) -> str:
        return notebook_html(self)


def open_run(folder: str | Path) -> Result:
    """The result in a finished run folder, written by this release or an earlier one."""
    return Result(*read_run(Path(folder)), Path(folder))
