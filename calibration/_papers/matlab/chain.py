"""Part 7, beyond the paper: the whole calibration as one chain with true ages, and what whole-year ages did."""

from collections.abc import Mapping, Sequence
from typing import Any, NamedTuple

import numpy as np
import pandas as pd

from calibration._evaluation.chunks import Arrays
from calibration._papers import Reproduction, Session
from calibration._papers.matlab import links, mass_action, rates
from calibration._papers.matlab.common import outbreak, share_error
from calibration._papers.matlab.importations import LARGE_DAYS, SCORED_YEAR, large
from calibration._papers.matlab.likelihood import RELEASED_DOSE
from results._internal import MODEL, MUTED, REFERENCE, Section, new_figure
from simulators.bangladesh import Trial
from simulators.bangladesh._internal import (
    BOOSTING,
    CONVENTIONS,
    EXPOSURE,
    MARRIAGE,
    POPULATION,
    PUBLISHED_RATES,
    TAKE,
)

_AUTHORS, _TRUE_AGES, _CHAIN = (
    "whole-year ages, refitted",
    "true ages, refitted",
    "true ages, the whole chain",
)
_MIXTURE = "true ages, published rates"
_POPULATIONS = 12
_DRAWS, _IMPORTATIONS = 36, 8  # Draws of the rates in each setting, and importations at each draw.

Options = dict[str, Any]


class Risk(NamedTuple):
    """The risk of a large outbreak. `spread` is its sd between draws, less what chance alone gives."""

    share: float
    error: float
    spread: float
    infections: float


def run(session: Session) -> Reproduction:
    upstream = links.draws(session)
    populations, count = (2, 4) if session.quick else (_POPULATIONS, _DRAWS)
    settings: dict[str, list[Options]] = {
        _AUTHORS: [{"conventions": "authors"}],
        _TRUE_AGES: [{"conventions": "true-ages"}],
        _CHAIN: [
            {"conventions": "true-ages", "population": row, "populations": 1, "population_seed": number}
            for number, row in enumerate(upstream.filter(POPULATION).head(populations).to_dict("records"))
        ],
    }
    posteriors = {name: _posterior(session, name, each) for name, each in settings.items()}
    swaps = _swaps(session, upstream, settings[_CHAIN])
    published = pd.DataFrame(
        [{name: PUBLISHED_RATES[name] for name in rates.NAMES} | {"population": 0}] * count
    )
    risks = {name: _risk(session, name, settings[name], draws, count) for name, draws in posteriors.items()}
    risks[_MIXTURE] = _risk(session, _MIXTURE, settings[_TRUE_AGES], published, count)
    anywhere = mass_action.scan(session, "true-ages", RELEASED_DOSE, (1, 50))["without"]
    return Reproduction(
        sections=[
            Section("The chain: estimates before the trial", _UPSTREAM, table=_upstream_table(upstream)),
            Section(
                "The chain: rates of transmission",
                _rates_text(anywhere),
                _figure(posteriors),
                _rates_table(posteriors),
            ),
            Section("The chain: which fits move the rates", _SWAPS, table=swaps),
            Section("The chain: risk of an outbreak", _RISK, table=_risk_table(risks)),
        ],
        tables={"chain": posteriors[_CHAIN].join(upstream, on="population")},
        findings=[_finding(posteriors, risks)],
    )


def _posterior(session: Session, name: str, settings: Sequence[Options]) -> pd.DataFrame:
    usual: Options = {"populations": 1 if session.quick else 5}
    models = [Trial(**usual | options) for options in settings]
    return rates.posterior(session, f"rates, {name}", models, 300 if session.quick else 4200)


def _swaps(session: Session, upstream: pd.DataFrame, chained: Sequence[Options]) -> pd.DataFrame:
    plain: Options = {"conventions": "true-ages", "populations": 1}
    variants = {
        "the whole chain": chained,  # First, while the workers still hold its populations.
        "the published values": [plain],
        **{
            f"the chain's {name} alone": [plain | {"population": upstream[list(table)].median().to_dict()}]
            for name, table in (("boosting", BOOSTING), ("rho", TAKE), ("exposure intervals", EXPOSURE))
        },
    }
    rows = []
    for name, settings in variants.items():
        runs = [
            session.simulate(
                f"{name}, {number}",
                Trial(**options),
                {},
                runs=(20 if session.quick else 120) // len(settings),
            )
            for number, options in enumerate(settings)
        ]
        means = {
            level: np.mean([each[f"events_{level}"] for each in runs])
            for level in ("bari", "village", "region")
        }
        rows.append({"population from": name} | means)
    return pd.DataFrame(rows).round()


def _risk(session: Session, name: str, settings: Sequence[Options], draws: pd.DataFrame, count: int) -> Risk:
    parts = []
    for number, options in enumerate(settings):
        chosen = draws[draws["population"] == number].head(count // len(settings))
        parts.append(
            session.simulate(
                f"risk, {name}, population {number}",
                outbreak(session, SCORED_YEAR, strain="wild", years=1, **options),
                {},
                runs=_IMPORTATIONS,
                outputs=["last_day", "infections"],
                points=chosen[rates.NAMES].to_dict("list"),
                common=False,
            )
        )
    runs: Arrays = {output: np.concatenate([part[output] for part in parts]) for output in parts[0]}
    shares, by_chance = large(runs).mean(axis=1), large(runs).var(axis=1, ddof=1).mean() / _IMPORTATIONS
    varied = len(draws.drop_duplicates()) > 1
    between = max(shares.var(ddof=1) - by_chance, 0) if varied else 0
    return Risk(
        shares.mean(),
        np.hypot(share_error(shares.mean(), large(runs).size), np.sqrt(between / count)),
        np.sqrt(between) if varied else np.nan,
        np.median(runs["infections"][large(runs)]) if shares.any() else np.nan,
    )


_UPSTREAM = (
    "Vital rates feed fertility, and both feed households; boosting feeds the take of bOPV and the exposure interval. "
    "Each fit is joint with a draw of those before it, under wide priors. The defaults are the published values, "
    "except for the six household parameters and historical mortality. chain.csv has joint draws, with the rates."
)
_SWAPS = (
    "Mean infections in the trial, with true ages and the same rates throughout. Where a population passes on more, "
    "the trial needs lower rates."
)
_RISK = (
    f"Wild virus infects one infant in year {SCORED_YEAR}: under the authors' conventions, a child aged 0 or 1. "
    f"An outbreak is large if it lasts over {LARGE_DAYS} days. "
    "Refitted settings run several draws of the posterior; the sd between them is net of chance, and rough. "
    "The Monte Carlo error leaves out that of the posterior itself, which is at least as large."
)


def _rates_text(anywhere: mass_action.Scan) -> str:
    shipped = ", ".join(f"{name} = {rate:g}" for name, rate in CONVENTIONS["true-ages"].rates.items())
    low, high = anywhere.interval
    return (
        "The paper's likelihood, with one household contact a day and 1.25e-6 g a contact, under flat priors twice "
        "as wide as its design. Dashed lines are the published rates. The two refits use the published demography "
        "and immunity. The whole chain builds each population from a joint draw of its own earlier fits.\n\n"
        f"Mass action with true ages, on shedding alone, needs {anywhere.peak:g} contacts a day ({low:g} to {high:g}). "
        f'The defaults of conventions = "true-ages" are the true-age refits at seed 1, rounded: {shipped}.'
    )


def _summary(draws: pd.DataFrame) -> pd.DataFrame:
    return (
        draws.quantile([0.5, 0.025, 0.975])
        .T.set_axis(["median", "low", "high"], axis=1)
        .rename_axis("parameter")
        .reset_index()
    )


def _upstream_table(upstream: pd.DataFrame) -> pd.DataFrame:
    return _summary(upstream).assign(default=[(POPULATION | MARRIAGE)[name].default for name in upstream])


def _rates_table(posteriors: Mapping[str, pd.DataFrame]) -> pd.DataFrame:
    table = pd.concat(_summary(draws[rates.NAMES]).assign(setting=name) for name, draws in posteriors.items())
    table["published"] = table["parameter"].map(PUBLISHED_RATES)
    return table.sort_values("parameter", kind="stable").round(1)[
        ["parameter", "setting", "median", "low", "high", "published"]
    ]


def _risk_table(risks: Mapping[str, Risk]) -> pd.DataFrame:
    columns = [
        "share large",
        "its Monte Carlo error",
        "its sd between draws",
        "median infections in a large one's first year",
    ]
    return pd.DataFrame(risks.values(), pd.Index(risks, name="setting"), columns).round(2).reset_index()


def _figure(posteriors: Mapping[str, pd.DataFrame]) -> Any:
    figure, axes = new_figure(1, len(rates.NAMES), width=10, height=3.2)
    for ax, name in zip(axes[0], rates.NAMES, strict=True):
        for (setting, draws), colour in zip(posteriors.items(), (REFERENCE, MUTED, MODEL), strict=True):
            ax.hist(
                draws[name], 24, density=True, histtype="step", linewidth=1.5, color=colour, label=setting
            )
        ax.axvline(PUBLISHED_RATES[name], color=REFERENCE, linestyle="--")
        ax.set(xlabel=name, yticks=[])
    figure.legend(*axes[0, 0].get_legend_handles_labels(), loc="outside lower center", ncols=3)
    return figure


def _finding(posteriors: Mapping[str, pd.DataFrame], risks: Mapping[str, Risk]) -> str:
    def medians(setting: str) -> str:
        return "{:.0f}, {:.1f} and {:.1f}".format(*posteriors[setting][rates.NAMES].median())

    return (
        f"The authors round ages down to whole years. Refitted that way, the daily contacts in the bari, the village "
        f"and the region are {medians(_AUTHORS)}, and {risks[_AUTHORS].share:.0%} of wild importations become large "
        f"outbreaks. With exact ages they are {medians(_TRUE_AGES)}, and {risks[_TRUE_AGES].share:.0%} do. If every "
        f"earlier calibration is redone too, they are {medians(_CHAIN)}, and {risks[_CHAIN].share:.0%} do. Exact ages "
        f"with the paper's rates, not refitted, give {risks[_MIXTURE].share:.0%}."
    )
