"""Results: run folders, summaries, plots, the report and exports."""

from results._exports import export
from results._folder import open_run
from results._result import Result, RunFolderError

__all__ = ["Result", "RunFolderError", "export", "open_run"]
