"""Writes a posterior for ArviZ or pyABC, and the kept runs as a table."""

import contextlib
import json
import logging
import shutil
import tempfile
from pathlib import Path
from typing import Any

import numpy as np

from results._csv import to_csv
from results._folder import EXPORTS, replace_file
from results._record import RunFolderError
from results._result import Result
from results._runs import MADE_WITH, made_with, read_kept, runs_table
from results._weighted import resample

_LEAST_DRAWS = 4000


def export(result: Result, to: str, path: str | Path | None = None) -> Path:
    """Write posterior.nc for "arviz", pyabc.db for "pyabc" or runs.csv for "runs".

    It goes into the run folder, unless `path` is given.
    """
    if to == "runs":
        if result.folder is None:
            raise RunFolderError("This result has no run folder, so it kept no runs. Give its command out=.")
        return export_runs(result.folder, path)
    if to not in EXPORTS:
        raise RunFolderError(f"Cannot export to '{to}'. Choose from: {', '.join(EXPORTS)}, runs.")
    if "posterior" not in result.tables:
        raise RunFolderError("This run has no posterior to export. The methods mle and profile make none.")
    if path is None:
        if result.folder is None:
            raise RunFolderError("This result has no run folder. Give a path for the export.")
        path = result.folder / EXPORTS[to]
    partial = Path(f"{path}.partial")
    partial.unlink(missing_ok=True)
    try:
        (_to_arviz if to == "arviz" else _to_pyabc)(result, partial)
        return partial.replace(path)
    finally:
        partial.unlink(missing_ok=True)


def export_runs(folder: Path, path: str | Path | None = None) -> Path:
    """The folder's command need not have finished."""
    path = Path(path or folder / "runs.csv")
    kept = read_kept(folder)
    table = runs_table(kept.runs)
    if MADE_WITH not in table:  # The model's own name comes first.
        table[MADE_WITH] = made_with(kept)
    replace_file(path, to_csv(table))
    return path


def _derived(result: Result) -> dict[str, Any]:
    """Each derived quantity's value at each particle."""
    table = result.tables.get("derived", {})
    return {name: table[name] for name in table if name != "weight"}


def _to_arviz(result: Result, path: Path) -> None:
    """Write NetCDF for ArviZ. It has no weights, so the particles are resampled by theirs."""
    try:
        import arviz_base
        import h5netcdf  # noqa: F401
    except ImportError:
        raise RunFolderError(
            'This export needs ArviZ. In your checkout of hearthfit, run: pip install ".[arviz]"'
        ) from None
    posterior = result.posterior
    rows = resample(
        posterior["weight"], max(len(posterior), _LEAST_DRAWS), np.random.default_rng(result.info["seed"])
    )
    first = _pointwise_particles(result)
    rows[: len(first)] = first  # So that the other groups' draws are the posterior's first.
    draws = {name.replace("/", "_"): _typed(posterior[name])[rows][None] for name in result.parameters}
    groups = {"posterior": draws}
    for name, values in _derived(result).items():
        # A quantity that was simulated for only some of the particles cannot line up with the others.
        known = np.isfinite(values.to_numpy())
        if known.all():
            draws[name.replace("/", "_")] = values.to_numpy()[rows][None]
        elif known.any():
            own = resample(posterior["weight"] * known, len(rows), np.random.default_rng(result.info["seed"]))
            groups.setdefault("predictions", {})[name.replace("/", "_")] = values.to_numpy()[own][None]
    tree = arviz_base.from_dict(groups)
    for name, group in _pointwise(result).items() if len(first) else ():
        tree[name] = group
    tree["posterior"].attrs |= {
        "inference_library": "hearthfit",
        "note": "Resampled by weight, so draws repeat. Use effective_sample_size, not MCMC diagnostics.",
        "effective_sample_size": result.info["details"]["effective_sample_size"],
    }
    tree.to_netcdf(path, engine="h5netcdf")


def _pointwise_particles(result: Result) -> Any:
    """The posterior's row for each draw that has predictions. There are none if rows have since been removed."""
    table = result.tables.get("predictive_draws")
    particles = np.empty(0, int) if table is None else table.dropna()["particle"].to_numpy(int)
    return particles if (particles < len(result.posterior)).all() else particles[:0]


def _pointwise(result: Result) -> dict[str, Any]:
    """The groups observed_data, posterior_predictive and log_likelihood, of which a fit may have any."""
    import xarray

    succeeded = result.tables["predictive_draws"].notna().all(axis=1)

    def by_target(table: Any, along: str) -> dict[str, Any]:
        values = table[succeeded].drop(columns="particle")
        owners = values.columns.str.rpartition("[").get_level_values(0)
        return {
            name: (
                ("chain", "draw", f"{name}_{along}".replace("/", "_")),
                values.loc[:, owners == name].to_numpy()[None],
            )
            for name in owners.unique()
        }

    predicted, points = by_target(result.tables["predictive_draws"], "point"), result.tables["predictive"]
    observed = {
        name: (dims[2:], points["observed"][points["output"].astype(str) == name].to_numpy())
        for name, (dims, _) in predicted.items()
    }
    for name in predicted:  # ArviZ draws whole numbers as counts.
        if not any(
            (group[name][1] % 1).any() or np.abs(group[name][1]).max() > 2**53
            for group in (observed, predicted)
        ):
            for group in (observed, predicted):
                group[name] = group[name][0], group[name][1].astype(np.int64)
    groups = {"observed_data": observed, "posterior_predictive": predicted}
    if "log_likelihood_draws" in result.tables:
        scored = by_target(result.tables["log_likelihood_draws"], "point")
        alike = all(
            name in predicted and predicted[name][1].shape == each[1].shape for name, each in scored.items()
        )
        groups["log_likelihood"] = (
            scored if alike else by_target(result.tables["log_likelihood_draws"], "row")
        )
    sets = {
        title: xarray.Dataset({name.replace("/", "_"): each for name, each in group.items()})
        for title, group in groups.items()
    }
    return {
        title: each.assign_coords({dim: np.arange(size) for dim, size in each.sizes.items()})
        for title, each in sets.items()
    }


def _typed(column: Any) -> Any:
    """An array of one type, as NetCDF needs: numbers, true or false, or else text."""
    values = column.infer_objects().to_numpy()
    return values.astype(str) if values.dtype == object else values


def _to_pyabc(result: Result, path: Path) -> None:
    """Write a pyABC history of one population, the last, with its weights and distances."""
    import pyabc

    logging.getLogger("ABC.History").setLevel(logging.WARNING)
    posterior, derived, target = result.posterior, _derived(result), path.resolve()
    particles = [
        pyabc.Particle(
            0,
            pyabc.Parameter(_numbers(row, result)),
            row["weight"],
            # pyABC's own exporter drops a particle that has no summary statistic.
            {"distance": row.get("distance", 0.0)}
            | {name: each.iloc[at] for name, each in derived.items() if np.isfinite(each.iloc[at])},
            row.get("distance", 0.0),
            True,
        )
        for at, row in enumerate(posterior.to_dict("records"))
    ]
    with tempfile.TemporaryDirectory(ignore_cleanup_errors=True) as scratch, contextlib.chdir(scratch):
        # pyABC reads its address both as a URL and as a path, so no escaping of a folder's name suits it.
        _store(pyabc.History("sqlite:///export.db"), pyabc.Population(particles), result)
        shutil.copyfile("export.db", target)


def _numbers(row: dict[str, Any], result: Result) -> dict[str, float]:
    """A particle as numbers, all that pyABC stores. Listed text becomes indicators, such as `season=wet`."""
    found: dict[str, float] = {}
    for name, described in result.parameters.items():
        text = str(row[name]).lower() if isinstance(row[name], bool) else str(row[name])
        levels = {f"{name}={level}": float(level == text) for level in described.get("probabilities", ())}
        found |= levels or {name: float(row[name])}
    return found


def _store(history: Any, population: Any, result: Result) -> None:
    empty = json.dumps({})
    history.store_initial_data(None, {"exported_by": "hearthfit"}, {}, {}, ["model"], empty, empty, empty)
    threshold = result.info["details"].get("threshold", max(result.posterior.get("distance", [0.0])))
    history.append_population(0, threshold, population, result.info["simulations"], ["model"])
    history.done()
