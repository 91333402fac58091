"""Part 6: immunity, importations and campaigns after type 2 vaccination stops."""

from typing import Any

from calibration._evaluation.chunks import Arrays
from calibration._papers import Reproduction, Session
from calibration._papers.matlab import importations
from calibration._papers.matlab.common import (
    NO_TRANSMISSION,
    PLOT_ERROR,
    UNFITTED,
    one_run_row,
    outbreak,
    quantity,
    titres,
)
from calibration._papers.matlab.likelihood import TRACES
from results._internal import MODEL, MUTED, REFERENCE, Row, Section, new_figure

_UNPROTECTED = {0: 0.02, 1: 0.06, 5: 0.18, 10: 0.31, 40: 0.76}
_COVERAGES = (0.1, 0.2, 0.4, 0.8)
_CAMPAIGNS = {
    ("last_day", 0): (230, 254, 278, 298),
    ("last_day", 5): (302, 308, 318, 325),
    ("peak_shedders", 0): (1300, 2400, 4400, 7300),
    ("peak_shedders", 5): (3100, 5400, 9200, 14600),
}
_AUTHORS, _NULL = "multiscale", "the null"
_VARIANTS: dict[str, tuple[dict[str, Any], dict[str, float], int]] = {  # Options, parameters and runs.
    _AUTHORS: ({}, {}, 60),
    "recipients keep their immunity": ({"naive_seeds": False}, {}, 10),
    "mass action": ({"mixing": "mass-action"}, {}, 10),
    _NULL: ({"population": UNFITTED, "populations": 1}, NO_TRANSMISSION, 60),
}
_AGES = (0, 1, 2, 3, 4, *range(5, 85, 5))

Campaigns = dict[tuple[str, int], Arrays]


def run(session: Session) -> Reproduction:
    traces: importations.Traces = {}
    campaigns: Campaigns = {}
    scored = Reproduction()
    for year in importations.YEARS["sabin2"]:  # Year by year, so that each population's future is made once.
        traces |= importations.traces(session, year)
        for name, (options, params, runs) in _VARIANTS.items() if ("last_day", year) in _CAMPAIGNS else ():
            campaigns[name, year] = session.simulate(
                f"campaign, {name}, year {year}",
                outbreak(session, year, seeding="campaign", years=3, **options),
                params,
                runs=4 if session.quick else runs,
                points={"coverage": _COVERAGES},
            )
        if year == importations.SCORED_YEAR:
            scored = importations.scored(session)
    return _immunity(session) + scored + importations.figures(traces) + _campaigns(campaigns)


def _immunity(session: Session) -> Reproduction:
    figure, axes = new_figure(1, len(_UNPROTECTED), width=11, sharey=True)
    rows = []
    for ax, (year, share) in zip(axes[0], _UNPROTECTED.items(), strict=True):
        ours, null = titres(session, year, _AGES, f"immunity, year {year}")
        mean, low, high = (ours[f"{name}_titre"].mean(axis=0) for name in ("mean", "low", "high"))
        ax.step(_AGES, mean, where="post", color=MODEL)
        ax.fill_between(_AGES, low, high, step="post", color=MODEL, alpha=0.2)
        ax.set(title=f"Year {year}", xlabel="age")
        published = quantity(
            f"share with a titre below 8, year {year}",
            share,
            rounding=0.005,
            note="Read from a plot.",
            baseline=null["unprotected"].mean(),
        )
        rows.append(one_run_row(published, ours["unprotected"]))
    axes[0, 0].set_ylabel("log2 titre")
    text = "The mean and the central 95% of people. Those born since cessation have no type 2 immunity."
    return Reproduction(rows, [Section("Immunity after cessation (Figure S4)", text, figure)])


def _campaign_row(runs: Campaigns, output: str, year: int, index: int) -> Row:
    """Score a campaign. The authors' mean is taken to be of 30 traces, their only stated number, with our sd."""
    ours, null = (runs[name, year][output][index] for name in (_AUTHORS, _NULL))
    value, peak = _CAMPAIGNS[output, year][index], output == "peak_shedders"
    published = quantity(
        f"campaign at {_COVERAGES[index]:.0%}, year {year}: {output.replace('_', ' ')}",
        value,
        "fitted" if peak else "predicted",
        PLOT_ERROR * value if peak else 0.5,
        "Read from a plot."
        + " Who is dosed, and whole-year ages in year 5, were inferred from the peaks." * peak,
        baseline=null.mean(),
    )
    sd = ours.std(ddof=1)
    return published.within_monte_carlo_error(ours.mean(), sd / len(ours) ** 0.5, sd / TRACES**0.5)


def _campaigns(runs: Campaigns) -> Reproduction:
    rows = [_campaign_row(runs, *key, index) for key in _CAMPAIGNS for index in range(len(_COVERAGES))]
    figure, axes = new_figure(1, len(_CAMPAIGNS), width=11, height=3.4)
    styles = ((MODEL, "-"), (MODEL, "--"), (MUTED, "-"), (MUTED, ":"))
    for ax, ((output, year), published) in zip(axes[0], _CAMPAIGNS.items(), strict=True):
        for name, (colour, line) in zip(_VARIANTS, styles, strict=True):
            ax.plot(_COVERAGES, runs[name, year][output].mean(axis=1), line, color=colour, label=name)
        ax.plot(_COVERAGES, published, "o", color=REFERENCE, label="published")
        ax.set(title=f"Year {year}", xlabel="coverage", ylabel=output.replace("_", " "))
    figure.legend(*axes[0, 0].get_legend_handles_labels(), loc="outside lower center", ncols=5, fontsize=8.5)
    text = (
        "One round of mOPV2 for children aged 0 to 5, under the authors' conventions. Those wipe the immunity of "
        "whoever is dosed, which matters most in year 0, when they have the most."
    )
    worst = max(abs(row.ours / row.published - 1) for row in rows if row.role == "fitted")
    finding = (
        f"After each of eight vaccination campaigns, the peak number of people shedding is within {worst:.0%} of the "
        "authors'. We inferred who is dosed from those peaks, so they are no test."
    )
    return Reproduction(rows, [Section("Campaigns after cessation", text, figure)], findings=[finding])
