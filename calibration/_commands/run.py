"""The frame around every command: its workers, its run folder, and the record of how it was made."""

import contextlib
import errno
import re
from collections.abc import Callable, Iterable, Sequence
from dataclasses import dataclass
from os import PathLike
from pathlib import Path
from typing import Any

import pandas as pd
from threadpoolctl import threadpool_limits

from calibration._errors import RunError, StudyError
from calibration._evaluation.checkpoint import Checkpoint, cannot_write
from calibration._evaluation.evaluator import Evaluator, Resources
from calibration._evaluation.failures import NoSuchOutput, NothingSucceeds
from calibration._evaluation.progress import Progress
from calibration._evaluation.provenance import Provenance, SetAside, versions
from calibration._evaluation.streams import globals_kept
from calibration._evaluation.workers import Workers
from calibration._identity import fingerprint
from calibration._studies.study import Study
from results import Result
from results._internal import Section, json_ready, write_run, write_summary
from targets._internal import Check, Reading, noted, reading_checks

_DISK_ERRORS = (errno.ENOSPC, errno.EDQUOT, errno.EFBIG, errno.EACCES, errno.EROFS)


class Waiting(Exception):
    """The command can go no further until it is told some runs."""


@dataclass(frozen=True)
class RunOptions:
    """With no `out`, a run is kept in memory, unless `default_out` gives it a folder under runs/."""

    out: str | PathLike[str] | None = None
    seed: int | None = None
    jobs: int | None = None
    scheduler: str | None = None
    progress: bool = True
    default_out: bool = False


def execute(
    command: str,
    name: str,
    identity: dict[str, Any],
    seed: int,
    options: RunOptions,
    work: Callable[[Resources, Path | None], Result],
    preamble: Sequence[str] = (),
) -> Result:
    """Do `work` with the folder locked, and write its result there."""
    seed = seed if options.seed is None else json_ready(options.seed)
    if not isinstance(seed, int) or seed < 0:
        raise StudyError(f"seed is {seed!r}, but it must be a whole number, 0 or more.")
    identity = json_ready({"the command": command, "the seed": seed, **identity})
    folder = Path(options.out) if options.out is not None else None
    if folder is None and options.default_out:
        folder = Path(
            "runs", f"{re.sub(r'[^A-Za-z0-9_-]+', '-', name)}-{command}-{fingerprint(identity)[:8]}"
        )
    with contextlib.ExitStack() as stack:
        workers = stack.enter_context(contextlib.closing(Workers(options.jobs, options.scheduler)))
        checkpoint = stack.enter_context(contextlib.closing(Checkpoint(folder, identity))) if folder else None
        progress = stack.enter_context(contextlib.closing(Progress(options.progress)))
        stack.enter_context(globals_kept())
        stack.enter_context(threadpool_limits(1))  # Threaded BLAS sums in an order that depends on the cores.
        finished_before = folder is not None and (folder / "report.html").exists()

        def mark(status: str, reason: str) -> None:
            if folder and not finished_before:
                write_summary(base_info(command, seed) | {"status": status, "stop_reason": reason}, folder)

        provenance = Provenance(checkpoint) if checkpoint else None
        try:
            mark("incomplete", "it is still running, or was interrupted")
            for line in preamble:
                progress.say(line)
            result = _on_work_that_holds(work, Resources(seed, workers, progress, provenance), folder)
            if folder:
                write_run(result, folder)
            if checkpoint and command == "reproduce":
                checkpoint.shed()
            return result
        except Waiting as waiting:
            if folder:
                write_summary(
                    base_info(command, seed) | {"status": "incomplete", "stop_reason": str(waiting)}, folder
                )
            raise
        except (RunError, StudyError) as error:
            with contextlib.suppress(OSError, RunError):
                mark("failed", str(error))
                if (
                    checkpoint
                    and not (
                        finished_before or (provenance and provenance.set_aside) or checkpoint.notes("asked")
                    )
                    and (isinstance(error, NothingSucceeds | NoSuchOutput) or checkpoint.empty)
                ):
                    checkpoint.release()
            raise
        except OSError as error:
            if error.errno in _DISK_ERRORS:
                raise cannot_write(folder, str(error)) from error
            raise


def _on_work_that_holds(
    work: Callable[[Resources, Path | None], Result], resources: Resources, folder: Path | None
) -> Result:
    """Start again whenever saved work is set aside, so that none of it reaches the result."""
    if not (provenance := resources.provenance):
        return work(resources, folder)
    while True:
        with contextlib.suppress(SetAside):
            result = work(resources, folder)
            add_checks(result.info, provenance.record(result.info))
            return result
        provenance.start()
        resources.progress.release()


def execute_study(
    command: str,
    study: Study,
    identity: dict[str, Any],
    options: RunOptions,
    work: Callable[[Resources, Path | None], Result],
    readings: Sequence[Reading] = (),
) -> Result:
    """`readings` are of tables that the command reads, beside the study's own."""
    name = (
        study.file.resolve().parent.name
        if study.file and study.file.stem == "study"
        else study.file and study.file.stem
    )
    if study.adapter.absent and not (command == "ask" or "the reused runs" in identity):
        raise StudyError(f"simulator is missing, and {command} needs one here. Add it.")
    wanted = options.out is not None or options.default_out
    identity = study.identity(fitting=command in ("fit", "check", "ask")) | identity if wanted else {}
    preamble = [
        line
        for each in (*study.readings, *readings)
        for line in (*each.lines(), *(f"Warning: {text}" for text in each.warnings))
    ]
    return execute(command, name or "study", identity, study.seed, options, work, preamble)


def base_info(command: str, seed: int) -> dict[str, Any]:
    return {
        "command": command,
        "status": "complete",
        "stop_reason": "every simulation is done",
        "seed": seed,
        "simulations": 0,
        "failures": {},
        "warnings": [],
        "parameters": {},
        "versions": dict(versions()),
        "inputs": {},
    }


def add_checks(info: dict[str, Any], checks: Iterable[Check]) -> None:
    """Put checks in a summary, each once. What failed or was noted is a warning too, and does not also pass."""
    made = dict.fromkeys(checks)
    failed = {(check.id, check.name) for check in made if check.failed}
    kept = [check for check in made if check.outcome != "passed" or (check.id, check.name) not in failed]
    info["checks"] = [*info.get("checks", ()), *map(vars, kept)]
    info["warnings"] += dict.fromkeys(check.message for check in kept if check.outcome in ("failed", "noted"))


def study_result(
    command: str,
    study: Study,
    evaluator: Evaluator,
    tables: dict[str, Any],
    *,
    checks: Sequence[Check],
    arguments: tuple[object, ...] = (),
    sections: list[Section] | None = None,
    **info: Any,
) -> Result:
    """A result with what every command on a study records: the inputs, the failures and how to rerun."""
    failures = evaluator.failures
    examples = {
        cause: example | {"command": _replay_command(study, example)}
        for cause, example in failures.examples.items()
        if cause in failures.counts
    }
    caveats = [*info.pop("caveats", ()), *evaluator.caveats]
    optional = {"caveats": caveats, "vectors": study.adapter.vectors}
    info = {
        "data": [reading.as_dict() for reading in (*study.readings, *info.pop("readings", ()))],
        **base_info(command, evaluator.seed),
        "simulations": evaluator.simulations,
        "failures": dict(sorted(failures.counts.items())),
        "inputs": study.own_hash | study.inputs,
        **info,
        **{key: value for key, value in optional.items() if value},
        "failure_examples": examples,
        "rerun": study.command_line(command, *arguments, "--seed", evaluator.seed),
        "study_text": study.text,
    }
    own = [*noted("model-caveat", "model", *evaluator.caveats), *reading_checks(study.readings)]
    own += evaluator.keeper.checks if evaluator.keeper else []
    add_checks(info, [*own, *checks, *failures.checks(evaluator.simulations)])
    return Result(
        json_ready(info),
        tables | ({"failures": pd.DataFrame(failures.rows)} if failures.rows else {}),
        sections,
    )


def _replay_command(study: Study, example: dict[str, Any]) -> str:
    if study.file is None:
        params = dict(example["params"])
        for name, elements in study.adapter.vectors.items():
            if params.keys() >= set(elements):
                params[name] = [params.pop(element) for element in elements]
        shown = {
            name: f"np.array({value})" if name in study.adapter.vectors else repr(value)
            for name, value in params.items()
        }
        listed = ", ".join(f"{name!r}: {text}" for name, text in shown.items())
        return f"hearthfit.simulate(simulator, {{{listed}}}, replay={example['replay']!r})"
    settings = [part for name, value in example["params"].items() for part in ("--set", f"{name}={value!r}")]
    return study.command_line("simulate", *settings, "--replay", example["replay"])
