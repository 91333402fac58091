"""How runs from a fit stand to its data: a filtered Stepwise model goes on from them, and any other starts afresh."""

from collections.abc import Callable, Mapping, Sequence
from typing import Any

import numpy as np

from calibration._commands.states import Paths
from calibration._errors import StudyError
from calibration._evaluation.chunks import Arrays
from calibration._evaluation.evaluator import Evaluator, Resources
from calibration._evaluation.recorders import OutputRecorder
from calibration._identity import fingerprint
from calibration._simulations import differ
from results import Result
from simulators import Stepwise
from simulators._internal import Adapter, Process
from targets._internal import Check, noted

REMEDY = 'write the model as a Stepwise, and fit it by method = "tempering" with a likelihood for each target'
_REPEATS = 4
_COMPARED = 32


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
    checks = _label_checks(model, source.info["states"].get("labels"), last)
    if asked.dtype.kind not in "iuf" or asked.max() > last:
        finding += " It then goes on from that path's last state."
    elif changed:
        checks += noted(
            "no-steps-left",
            "model",
            f"Changing {', '.join(changed)} has no effect: the runs follow the data to step {last}, and stop there. "
            "Raise steps to forecast. To change the past as well, run without the fit, with its posterior as a prior.",
        )
    key = source.info["states"].get("numbered")
    adapter = adapter.numbering(key) if key else adapter
    return adapter.continuing(paths.observed_part()), [finding], checks


def _label_checks(model: Stepwise, fitted: list[str] | None, last: int) -> list[Check]:
    """A run repeats the fit's steps before it goes on, so its labels must begin with those."""
    if model.labels is None:
        return []
    ours = Process(model, {"steps": min(len(model.labels), last)}).written_labels or []
    remedy = f"Give labels that start at the fit's first step, and set steps to {last} plus the number to forecast."
    for step, (now, then) in enumerate(zip(ours, fitted or (), strict=False), 1):
        if now != then:
            raise StudyError(
                f"Step {step} is labelled {now}, but in the fit it was {then}. Runs from a fit follow its {last} "
                f"steps before they go on. {remedy}"
            )
    unproved = (
        f"The fit's model had no labels, so {ours[0]} is taken for its step 1, and not for the first step after the "
        f"data. {remedy} To declare that, fit with these labels."
    )
    return [] if fitted else noted("labels-unlike-fit", "model", unproved)


def past_only_checks(
    resources: Resources,
    adapter: Adapter,
    changed: Sequence[str],
    draw: Callable[[int, np.random.Generator, str | None], tuple[Arrays, dict[str, Any]]],
) -> list[Check]:
    """Warns of a change that alters fresh runs, but not those that go on from the data.

    `draw` gives parameters for so many runs, with any one name as it was in the fit.
    """
    if adapter.paths is None or not changed:
        return []

    def acting(adapter: Adapter, label: str, names: Sequence[str]) -> list[str]:
        with Evaluator(resources, adapter, label) as evaluator:

            def run(undone: str | None) -> Arrays:
                columns, fixed = draw(_COMPARED, evaluator.rng("parameters"), undone)
                how: Any = (evaluator.family(), np.arange(_COMPARED), OutputRecorder())
                return evaluator.outputs(columns, fixed, *how, expect_failure=True)[0]

            now = fingerprint(run(None))
            return [name for name in names if fingerprint(run(name)) != now]

    after = acting(adapter, "changes", changed)
    idle = [name for name in changed if name not in after]
    if not (idle := idle and acting(adapter.continuing(None), "changes afresh", idle)):
        return []
    return noted(
        "change-in-the-past",
        "model",
        f"Changing {', '.join(idle)} has no effect on {_COMPARED} runs that go on from the fit's states, though it has "
        "on fresh ones. Only start, or the steps up to the last observation, may use it. For it to act after the "
        "data, read it from params in step. To change the past, run without the fit, with its posterior as a prior.",
    )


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
