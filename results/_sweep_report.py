"""The sections of a sweep's report: its contrasts, its series, its indices and its response curves."""

from collections.abc import Iterator

from results import _run_plots as run_plots
from results import _sweep_plots as sweep_plots
from results._record import Record
from results._sections import Section
from results._summary_tables import scalar_rows, scenario_names

MAIN_FIGURES = ("Contrasts", "Series", "Ranked indices", "Indices over time", "Response curves")
_INDICES = {
    "ST": "The share of each output's variance due to a parameter alone (S1) and with all its interactions (ST).",
    "PRCC": "PRCC is the correlation between the ranks of an output and a parameter, with the others allowed for.",
    "mu_star": "mu* is the mean absolute change in an output, scaled to a move across a parameter's whole range.",
}


def _series(result: Record) -> Iterator[Section]:
    if (series := result.tables.get("series")) is not None:
        text = "The median and the central 95% of each scenario's runs."
        if "difference" in series:
            text += (
                " Beside them is the mean difference from the baseline, with the central 95% of the pairs."
            )
        yield Section("Series", text, sweep_plots.series_figure(series))


def sweep_sections(result: Record) -> Iterator[Section]:
    tables = result.tables
    if "contrasts" in tables:
        text = "The mean difference from the baseline, and the central 95% of the differences between paired runs."
        figure = sweep_plots.contrasts_figure(tables["contrasts"], scenario_names(tables["contrasts"]))
        yield Section("Contrasts", text, figure)
        yield from _series(result)
    ranked = None
    if "sensitivity" in tables:
        every, ranked = tables["sensitivity"], scalar_rows(tables["sensitivity"])
        index = next(name for name in _INDICES if name in every)
        if len(ranked):
            text = f"{_INDICES[index]} Lines are 95% intervals."
            yield Section("Ranked indices", text, run_plots.sensitivity_figure(ranked))
        if len(ranked) < len(every):
            figure = sweep_plots.series_indices_figure(every.drop(index=ranked.index), index)
            yield Section("Indices over time", f"{_INDICES[index]} Bands are 95% intervals.", figure)
    if "contrasts" not in tables:
        yield from _series(result)
    if "response" in tables:
        text = "The mean of each output, and the central 95% of its runs, as one parameter changes and the others vary."
        yield Section("Response curves", text, run_plots.response_figure(tables["response"], ranked))
