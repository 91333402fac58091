"""Writes a posterior for other tools: ArviZ and pyABC."""

import contextlib
import json
import logging
import shutil
import tempfile
from pathlib import Path
from typing import Any

import numpy as np

from results._folder import EXPORTS
from results._record import RunFolderError
from results._result import Result
from results._weighted import resample

_LEAST_DRAWS = 4000


def export(result: Result, to: str, path: str | Path | None = None) -> Path:
    """Write posterior.nc for "arviz" or pyabc.db for "pyabc": into the run folder, unless `path` is given."""
    if to not in EXPORTS:
        raise RunFolderError(f"Cannot export to '{to}'. Choose from: {', '.join(EXPORTS)}.")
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
        raise RunFolderError("This export needs ArviZ. Run: pip install 'hearthfit[arviz]'") from None
    posterior = result.posterior
    rows = resample(
        posterior["weight"], max(len(posterior), _LEAST_DRAWS), np.random.default_rng(result.info["seed"])
    )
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
    tree["posterior"].attrs |= {
        "inference_library": "hearthfit",
        "note": "Resampled by weight, so draws repeat. Use effective_sample_size, not MCMC diagnostics.",
        "effective_sample_size": result.info["details"]["effective_sample_size"],
    }
    tree.to_netcdf(path, engine="h5netcdf")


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
