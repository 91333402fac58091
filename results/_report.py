"""Builds report.html: one page that needs no network and no scripts."""

import base64
from collections.abc import Iterator, Sequence
from functools import cache
from importlib.resources import files
from typing import TYPE_CHECKING, Any

import pandas as pd

from results import _fit_plots as fit_plots
from results import _reproduction as reproduction
from results import _run_plots as run_plots
from results._forest import forest_figure, pooled_vectors, without_elements
from results._record import Record, RunFolderError
from results._sections import Section
from results._summary_tables import element_tables, estimates, headline_tables, main_derived, number
from results._sweep_report import MAIN_FIGURES as SWEEP_FIGURES
from results._sweep_report import sweep_sections
from results._text import assumptions, check_tally, checks, findings, how_fitted, warnings

if TYPE_CHECKING:
    from matplotlib.figure import Figure

_MOST_ROWS = 1000
_FOREST = "The pooled estimates"
_MAIN_FIGURES = (
    _FOREST,
    "Posterior",
    "Profiles",
    *SWEEP_FIGURES,
    "Recovery of known values",
    "Array outputs",
    "Scalar outputs",
)
_ABOUT_THE_METHOD = ("How far the data moved the priors", "Convergence")
_LEAST_FOR_CONTENTS = 6


def report_html(result: Record, parts: Sequence[dict[str, Any]] = ()) -> str:
    """`parts` describes the run folders inside this one, each with its `name`."""
    sections = [*_fit_sections(result), *_run_sections(result), *result._sections]
    if len(main_derived(result)) < len(result.info.get("derived", ())):
        sections.append(
            Section("Every derived quantity", table=estimates(result.info["derived"], "quantity"))
        )
    sections.sort(key=lambda section: section.title in _ABOUT_THE_METHOD)
    scored = "scorecard" in result.tables
    main = (each for each in sections if result.parameters and each.title in _MAIN_FIGURES)
    lead = None if scored else next(main, None)
    laid = [_laid_out(section) for section in sections if section is not lead]
    if scored:
        laid = [*map(_laid_out, reproduction.details(result)), *laid]
        laid += [
            _laid_out(section) | {"meanings": notes} for section, notes in reproduction.scorecards(result)
        ]
    return _render(
        result,
        whole_page=True,
        lead=lead and _laid_out(lead),
        sections=laid,
        parts=parts,
        contents=len(laid) >= _LEAST_FOR_CONTENTS,
    )


def notebook_html(result: Record) -> str:
    return _render(result, whole_page=False)


def main_figure(result: Record) -> "Figure":
    for sections in (_estimate_sections(result), _run_sections(result)):
        for section in sections:
            if section.title in _MAIN_FIGURES and not isinstance(section.figure, bytes | None):
                return section.figure
    raise RunFolderError("This run has no main figure. Open its report instead.")


def _fit_sections(result: Record) -> Iterator[Section]:
    tables = result.tables
    if "predictive" in tables:
        points = tables["predictive"]
        inside = int(points["observed"].between(points["low"], points["high"]).sum())
        source = "the posterior" if "posterior" in tables else "the estimates"
        ahead = "One-step predictions, each given the data before it,"
        kind = ahead if result.info.get("one_step_ahead") else "Fresh simulations"
        kind = "The runs that lie nearest to draws" if result.info.get("predicted_from_runs") else kind
        text = (
            f"{kind} from {source}, observed as the data were. "
            f"{inside} of {len(points)} observed points lie within the model's 95% range."
        )
        if "censored" in points:
            text += (
                " A prediction beyond a limit of detection is drawn at that limit, as the data are, so the model's "
                "own value there may lie further out."
            )
        yield Section("The data beside the model", text, fit_plots.predictive_figure(points))
    if "pairs" in tables:
        text = "The first and last observations of each target, and the part of the model's output that each one met."
        yield Section("How the data were paired", text, table=tables["pairs"])
    if "states" in tables:
        text = (
            "Each entry of the model's state after each step, given all the data: the median and central 95% of the "
            "particle filter's paths. A forecast from this fit goes on from these paths."
        )
        yield Section("Hidden states", text, run_plots.outputs_figure(tables["states"], "states.csv"))
    yield from _estimate_sections(result)
    if "generations" in tables:
        text = (
            "Each generation accepts only simulations within its threshold of the data; generation 0 is the prior. "
            "The fit has settled when the parameters' means (lines) and sds (bands) stop changing."
        )
        if "power" in tables["generations"]:
            text = (
                "Each generation raises the likelihood to a higher power, from the prior at 0 to the posterior at 1. "
                "Acceptance is the share of proposed moves that the particles took. Bands are the mean and sd."
            )
        text += " These are the particles before regression adjustment." if "posterior_raw" in tables else ""
        yield Section("Convergence", text, fit_plots.convergence_figure(tables["generations"]))


def _estimate_sections(result: Record) -> Iterator[Section]:
    tables = result.tables
    if vectors := pooled_vectors(result):
        text = "Each estimate with its 95% interval. Pooling draws those with few data towards the others."
        yield Section(_FOREST, text, forest_figure(vectors))
    if "posterior" in tables:
        shared = without_elements(result, result.parameters)
        text = f"What the data and the priors together say about each {'shared ' * bool(vectors)}parameter."
        text += " The dots show how each pair goes together." * (1 < len(shared) <= fit_plots.MOST_PAIRED)
        text += " It is regression-adjusted; posterior_raw.csv has the particles as they were accepted." * (
            "posterior_raw" in tables
        )
        text += " The orange contours hold 50% and 95% of the exact posterior." * ("exact" in tables)
        draws = result.posterior.drop(columns=[name for name in result.parameters if name not in shared])
        figure = fit_plots.posterior_figure(
            draws, tables.get("prior"), tables.get("exact"), tables.get("prior_density")
        )
        yield Section("Posterior", text, figure)
        yield from (Section(title, table=table) for title, table in element_tables(result))
        yield Section("How far the data moved the priors", table=_movement(result))
    if "posterior_stage1" in tables:
        figure = fit_plots.posterior_figure(
            tables["posterior_stage1"], tables["prior_stage1"], densities=tables.get("prior_density_stage1")
        )
        yield Section(
            "Posterior of the first stage", "From the original priors, using the data once.", figure
        )
    if "profile" in tables:
        text = (
            "The best log-likelihood at each value of a parameter, with the others free. "
            "The shaded 95% interval holds the values whose curve lies above the dashed cutoff."
        )
        yield Section(
            "Profiles",
            text,
            fit_plots.profile_figure(result.profile, tables.get("profile_curves"), result.parameters),
        )


def _movement(result: Record) -> pd.DataFrame:
    rows = [
        (name, f"{found['shift_from_prior']:+.2f}", f"{found['sd_over_prior']:.0%}")
        for name, found in result.parameters.items()
        if "shift_from_prior" in found
    ]
    return pd.DataFrame(
        rows, columns=["parameter", "mean moved by, in prior sds", "sd as a share of the prior's"]
    )


def _run_sections(result: Record) -> Iterator[Section]:
    tables, command = result.tables, result.info["command"]
    if command == "sweep":
        yield from sweep_sections(result)
    if command == "check":
        text = (
            "Each data set was simulated from known values and then fitted. Orange intervals miss the truth. "
            "Where ranks are shown, a sound fit keeps them level, within the grey band: "
            "a U means intervals that are too narrow, a hump too wide, and a slope a bias."
        )
        yield Section("Recovery of known values", text, run_plots.check_figure(tables["check"]))
    if command == "simulate" and "output_bands" in tables:
        text = "The median and the central 95% of the runs, with any data."
        if "label" not in tables["output_bands"] or tables["output_bands"]["label"].isna().any():
            text += " An output that is a table with no labels is drawn one row after another."
        unlike = result.info.get("unlike_fit") if "observed" in tables["output_bands"] else None
        if unlike:
            text += (
                f" These runs differ from the fit in {', '.join(unlike)}. The grey circles are the data of that fit, "
                "shown for reference: the runs need not match them."
            )
        figure = run_plots.outputs_figure(tables["output_bands"], changed=bool(unlike))
        yield Section("Array outputs", text, figure)
    if command == "simulate" and "output_summary" in tables:
        names = list(map(str, tables["output_summary"]["output"]))
        yield Section("Scalar outputs", figure=run_plots.scalars_figure(tables["simulations"], names))


def _render(result: Record, **page: Any) -> str:
    return _template().render(
        info=result.info,
        notice=reproduction.notice(result),
        opening=[_laid_out(section) for section in reproduction.opening(result)],
        warnings=warnings(result),
        findings=findings(result),
        how_fitted=how_fitted(result),
        answers=[
            _laid_out(Section(title, table=table)) | {"meanings": _meanings(result)}
            for title, table in headline_tables(result)
        ],
        assumptions=assumptions(result),
        tally=check_tally(result),
        checks={outcome: checks(result, outcome) for outcome in ("passed", "failed", "not checked")},
        **page,
    )


def _meanings(result: Record) -> dict[str, str]:
    """What each estimate is of: in the model's words, or as the user's formula."""
    derived = result.info.get("derived", {}).items()
    return result.info.get("meanings", {}) | {
        name: found.get("meaning") or found.get("formula", "") for name, found in derived
    }


def _laid_out(section: Section) -> dict[str, Any]:
    png, table = section.png, section.table
    laid: dict[str, Any] = {
        "title": section.title,
        "paragraphs": [paragraph for paragraph in section.text.split("\n\n") if paragraph.strip()],
        "image": png and base64.b64encode(png).decode(),
        "width": png and int.from_bytes(png[16:20]) * 5 // 6,
    }
    if table is not None:
        laid["columns"] = [str(name) for name in table.columns]
        laid["numeric"] = [pd.api.types.is_numeric_dtype(kind) for kind in table.dtypes]
        laid["rows"] = [
            [number(cell) for cell in row] for row in table.head(_MOST_ROWS).to_numpy(dtype=object)
        ]
        laid["more"] = max(len(table) - _MOST_ROWS, 0)
    return laid


@cache
def _template() -> Any:
    import jinja2

    environment = jinja2.Environment(autoescape=True, trim_blocks=True, lstrip_blocks=True)
    return environment.from_string(files("results").joinpath("report.html.j2").read_text(encoding="utf-8"))
