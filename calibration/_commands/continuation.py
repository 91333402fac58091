"""How runs from a fit stand to its data: a filtered Stepwise model goes on from them, and any other starts afresh."""

from collections.abc import Mapping
from typing import Any

import numpy as np

from calibration._commands.states import Paths
from calibration._evaluation.chunks import Arrays
from calibration._evaluation.evaluator import Evaluator, Resources
from calibration._evaluation.recorders import OutputRecorder
from calibration._simulations import differ
from results import Result
from simulators._internal import Adapter
from targets._internal import Check, noted

REMEDY = 'write the model as a Stepwise, and fit it by method = "tempering" with a likelihood for each target'
_REPEATS = 4


def continuing(
    adapter: Adapter, source: Result, steps: Any, changed: list[str]
) -> tuple[Adapter, list[str], list[Check]]:
    """The simulator for runs from this fit, and what to say of them.

    `steps` is one number or several, if any is set. `changed` names what differs from the fit.
    """
    model, paths = adapter.bind().stepwise, Paths.of(source)
    if model is None or paths is None:
        afresh = "Each run starts afresh, with only the fit's parameters: its chance events do not follow the data."
        return adapter, [afresh] if _series(source) else [], []
    last = paths.layout["last_observed"]
    finding = (
        f"Each run follows one of the fit's {len(paths.draws):,} paths to step {last}, where the data end."
    )
    asked = np.ravel(model.steps if steps is None else steps)
    checks = []
    if asked.dtype.kind not in "iuf" or asked.max() > last:
        finding += " It then goes on from that path's last state."
    elif changed:
        checks = noted(
            "no-steps-left",
            "model",
            f"Changing {', '.join(changed)} has no effect: the runs follow the data to step {last}, and stop there. "
            "Raise steps to forecast. To change the past as well, run without the fit, with its posterior as a prior.",
        )
    key = source.info["states"].get("numbered")
    adapter = adapter.numbering(key) if key else adapter
    return adapter.continuing(paths.observed_part()), [finding], checks


def afresh_checks(
    resources: Resources,
    adapter: Adapter,
    source: Result | None,
    row: Arrays,
    fixed: Mapping[str, Any],
    outputs: Arrays | None = None,
) -> list[Check]:
    """Warns of a fitted series that runs on past its data by chance alone. It takes a few runs at one `row`.

    `outputs` are any runs already made, which may show that there is nothing to warn of.
    """
    sizes = _series(source) if source and adapter.paths is None else {}
    if not sizes or (outputs is not None and not _longer(outputs, sizes)):
        return []
    with Evaluator(resources, adapter, "afresh") as evaluator:

        def run(streams: Any) -> Arrays:
            columns = {name: values[:1].repeat(len(streams)) for name, values in row.items()}
            how: Any = (fixed, evaluator.family(), np.array(streams), OutputRecorder())
            found, succeeded = evaluator.outputs(columns, *how, expect_failure=True)
            return {name: each[succeeded] for name, each in found.items()}

        names = _longer(run([_REPEATS]) if outputs is None else outputs, sizes)
        runs = run(range(_REPEATS)) if names else {}
    varying = [
        name
        for name in names
        if name in runs and (runs[name].dtype == object or differ(runs[name], runs[name][0]).any())
    ]
    message = (
        f"The runs of '{', '.join(varying)}' start afresh, and ignore the observed path: they take only the "
        "parameters from the fit. Where chance carries over from one step to the next, as in an outbreak, they are no "
        f"forecast of this series. For one that starts from the data, {REMEDY}."
    )
    return noted("runs-start-afresh", "model", message) if varying else []


def _series(source: Result) -> dict[str, float]:
    """How many values each fitted series had, with its gaps."""
    if "predictive" not in source.tables:
        return {}
    known = source.info.get("given", {}).get("series")
    return {
        str(name): rows["x"].max() * rows["panel"].nunique(dropna=False)
        for name, rows in source.tables["predictive"].groupby("output")
        if (len(rows) > 1 if known is None else name in known)
    }


def _longer(outputs: Arrays, sizes: Mapping[str, float]) -> list[str]:
    return [name for name, size in sizes.items() if any(np.size(run) > size for run in outputs.get(name, ()))]
