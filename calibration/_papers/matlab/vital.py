"""Part 1: birth intervals, marriage, mortality and the historical multipliers, by direct fits."""

import numpy as np
import pandas as pd

from calibration._papers import Reproduction, Session
from calibration._papers.matlab.common import (
    best,
    bin_labels,
    direct_fit,
    estimate_row,
    estimate_rows,
    estimates_table,
    paired_bars,
    quantity,
)
from priors import LogUniform, Prior, Uniform
from results._internal import DATA, MODEL, REFERENCE, Section, new_figure
from simulators.bangladesh import BirthIntervals, FertilityTrend, Marriage, Mortality
from simulators.bangladesh._internal import (
    AGEING_STARTS,
    BIRTH_INTERVALS,
    CHILDHOOD_ENDS,
    LEAST_DEATH_RATE,
    MARRIAGE,
    MORTALITY,
    MOTHERS,
    TREND,
    defaults,
)
from targets import Target
from targets.published.bangladesh import column

SEX = {"boys": "men", "men": "men", "girls": "women", "women": "women"}

Study = tuple[dict[str, Prior], Target]


def interval_study(mothers: str) -> Study:
    ranges: dict[str, Prior] = {
        f"median_{mothers}": Uniform(1, 10),
        f"steepness_{mothers}": LogUniform(0.3, 10),
        f"log_exponent_{mothers}": Uniform(0, 20),
    }
    return ranges, Target(
        f"intervals_{mothers}", column("birth-intervals", f"births_{mothers}"), "multinomial"
    )


def mortality_study(who: str, year: int) -> Study:
    ages, young = column("life-table", "age"), who in ("boys", "girls")
    rates = np.maximum(column("life-table", f"{SEX[who]}_{year}"), LEAST_DEATH_RATE)
    observed = np.log(rates[ages < CHILDHOOD_ENDS if young else ages > AGEING_STARTS])
    slope = Uniform(-5, 5) if young else Uniform(0, 0.3)
    return {f"{who}_level": Uniform(-20, 10), f"{who}_slope": slope}, Target(
        f"log_{who}", observed, "squared"
    )


def marriage_study() -> Study:
    ranges: dict[str, Prior] = {
        "married_at_15": Uniform(0.01, 0.9),
        "marriage_rate": Uniform(0.05, 2),
        "ever_married": Uniform(0.5, 1),
    }
    return ranges, Target("married", column("marriage", "ever_married"), "squared")


def trend_study() -> Study:
    ratio = column("fertility-rates", "rate_2004") / column("fertility-rates", "rate_2014")
    return {"trend_slope": Uniform(-1, 1), "trend_intercept": Uniform(-20, 20)}, Target(
        "ratio", ratio, "squared"
    )


def run(session: Session) -> Reproduction:
    return _birth_intervals(session) + _mortality(session) + _marriage_and_trend(session)


def _birth_intervals(session: Session) -> Reproduction:
    model, months = BirthIntervals(), bin_labels(column("birth-intervals", "months_from"))
    figure, axes = new_figure(1, 4, sharey=True)
    rows, shares = [], []
    for mothers, ax in zip(MOTHERS, axes[0], strict=True):
        (ranges, target), ages = interval_study(mothers), mothers.replace("_", "-")
        output, births = target.output, target.observed
        fit = direct_fit(session, f"birth intervals {ages}", model, ranges, target)
        name = f"median_{mothers}"
        median = quantity(f"median birth interval, mothers {ages}", BIRTH_INTERVALS[name].default)
        rows.append(estimate_row(fit, name, ranges[name], median))
        curves = {"survey": births / births.sum(), "published": model.simulate({})[output]}
        curves["ours"] = model.simulate(best(fit))[output]
        shares += [
            {"mothers": ages, "source": key} | dict(zip(months, each.round(3), strict=True))
            for key, each in curves.items()
        ]
        paired_bars(ax, months, curves["survey"], curves["ours"][None])
        ax.set(title=f"Mothers aged {ages}", xlabel="months, from")
    axes[0, 0].set_ylabel("share of intervals")
    axes[0, 0].legend()
    text = (
        "The three parameters of the exponentiated Weibull lie on a ridge, so the fits are compared by their "
        "medians and by the share in each bin."
    )
    return Reproduction(
        rows, [Section("Birth intervals (Figure S7, A to D)", text, figure, pd.DataFrame(shares))]
    )


def _mortality(session: Session) -> Reproduction:
    fits = {
        year: {
            who: direct_fit(session, f"mortality {who} {year}", Mortality(), *mortality_study(who, year))
            for who in SEX
        }
        for year in (2015, 2004)
    }
    note = (
        "The authors' line for women starts at the group 35-39; ours starts at 30-34, as equation 10 has it."
    )
    rows = []
    for who, fit in fits[2015].items():
        ranges, _ = mortality_study(who, 2015)
        rows += estimate_rows(
            fit, "mortality 2015", ranges, defaults(MORTALITY), note=note * (who == "women")
        )
    figure, axes = new_figure(1, 2, sharey=True)
    ages = np.arange(86.0)
    for ax, (year, lines) in zip(axes[0], fits.items(), strict=True):
        curves = Mortality(ages.tolist()).simulate(
            {k: v for fit in lines.values() for k, v in best(fit).items()}
        )
        for sex, output, colour in (("men", "male_rates", MODEL), ("women", "female_rates", REFERENCE)):
            rates = np.maximum(column("life-table", f"{sex}_{year}"), LEAST_DEATH_RATE)
            ax.semilogy(ages, curves[output], color=colour, label=sex)
            ax.plot(column("life-table", "age"), rates, ".", color=colour)
        ax.set(title=str(year), xlabel="age")
    axes[0, 0].set_ylabel("deaths per person-year")
    axes[0, 0].legend()
    table = estimates_table({f"{who} {year}": fit for year in fits for who, fit in fits[year].items()}, {})
    text = (
        "Dots are the WHO life tables. Each children's line rests on three points, so its interval is wide. "
        "The 2004 lines are the historical mortality of the burn-in."
    )
    return Reproduction(rows, [Section("Mortality (Figure S7, O and P)", text, figure, table)])


def _marriage_and_trend(session: Session) -> Reproduction:
    (ranges, married), (lines, ratio) = marriage_study(), trend_study()
    marriage = direct_fit(session, "marriage", Marriage(), ranges, married)
    trend = direct_fit(session, "fertility trend", FertilityTrend(), lines, ratio)
    loose = "The survey's ratios hardly fix this line, so the interval is wide."
    rows = estimate_rows(marriage, "marriage", ranges, defaults(MARRIAGE))
    rows += estimate_rows(trend, "historical fertility", lines, defaults(TREND), note=loose)

    figure, axes = new_figure(1, 2)
    grid, middles = np.arange(15.0, 50), column("fertility-rates", "age_from") + 2
    curves = (
        (Marriage(grid.tolist()), marriage, column("marriage", "age"), married, "women ever married"),
        (FertilityTrend(grid.tolist()), trend, middles, ratio, "fertility, 2004 over 2014"),
    )
    for ax, (model, fit, ages, target, name) in zip(axes[0], curves, strict=True):
        ax.plot(ages, target.observed, "o", color=DATA, label="data")
        ax.plot(grid, model.simulate(best(fit))[target.output], color=MODEL, label="our fit")
        ax.plot(grid, model.simulate({})[target.output], "--", color=REFERENCE, label="published")
        ax.set(xlabel="age", ylabel=name)
    axes[0, 0].legend()
    table = estimates_table({"marriage": marriage, "trend": trend}, defaults(MARRIAGE | TREND))
    text = (
        "Both are unweighted least squares. The ratios for the two oldest groups divide rates of a few births "
        "per 1,000, and the published line lies above most of the points. The household model keeps the "
        "published line, times three."
    )
    return Reproduction(rows, [Section("Marriage and historical fertility", text, figure, table)])
