"""The command line. Each command imports what it needs, which keeps `--help` quick."""

import gc
import os
import shlex
import signal
import sys
import tomllib
from pathlib import Path
from typing import TYPE_CHECKING, Annotated, Any

import typer

from calibration._errors import RunError, StudyError
from calibration._terminal import escaping

if TYPE_CHECKING:
    from calibration._commands.run import RunOptions
    from calibration._studies.study import Study
    from results import Result

app = typer.Typer(
    help="Calibrate stochastic simulators to survey data. Start with: hearthfit init households my-study",
    no_args_is_help=True,
    add_completion=False,
    pretty_exceptions_enable=False,
    rich_markup_mode=None,
)

StudyFile = Annotated[Path, typer.Argument(metavar="STUDY", help="A study file, or its folder.")]
RunFolder = Annotated[Path, typer.Argument(metavar="RUN", help="A run folder.")]
Out = Annotated[Path | None, typer.Option(metavar="DIR", help="The run folder. Default: one under runs/.")]
Seed = Annotated[int | None, typer.Option(metavar="N", help="Replaces the study's seed.")]
Jobs = Annotated[int | None, typer.Option(metavar="N", help="Workers. Default: the cores it may use.")]
Scheduler = Annotated[str | None, typer.Option(metavar="ADDRESS", help="Run on this dask cluster.")]
From = Annotated[Path | None, typer.Option("--from", metavar="RUN", help="Take parameters from this fit.")]


def _print_version(wanted: bool) -> None:
    if wanted:
        from importlib.metadata import version

        print(f"hearthfit {version('hearthfit')}")
        raise typer.Exit


@app.callback()
def _options(
    version: Annotated[
        bool, typer.Option("--version", callback=_print_version, help="Show the version.")
    ] = False,
) -> None:
    pass


@app.command()
def init(
    template: Annotated[str, typer.Argument(help="A name from `hearthfit list`.")],
    folder: Annotated[Path, typer.Argument(metavar="DIR")],
    survey: Annotated[
        Path | None, typer.Option(metavar="FILE", help="Your own survey, in place of the example.")
    ] = None,
    design: Annotated[
        str | None, typer.Option(metavar="NAME", help="The survey's: population, index-case or any-case.")
    ] = None,
    columns: Annotated[
        str | None, typer.Option(metavar="TOML", help='Its names, as in { household = "hh" }.')
    ] = None,
    codes: Annotated[
        str | None, typer.Option(metavar="TOML", help="Its values, as in { positive = { yes = 1, no = 2 } }.")
    ] = None,
) -> None:
    """Write a commented, runnable study with its data."""
    from calibration._studies.templates import write_survey_study, write_template

    if survey is not None:
        written, lines = write_survey_study(template, folder, survey, design, columns=columns, codes=codes)
        print(*lines, sep="\n", end="\n\n")
    elif design or columns or codes:
        raise StudyError("--design, --columns and --codes describe a survey. Name it with --survey FILE.")
    else:
        written = write_template(template, folder)
    study = folder / "study.toml"
    command = "fit" if {"targets", "fit"} & tomllib.loads(study.read_text("utf-8")).keys() else "simulate"
    print(f"Wrote {', '.join(map(str, written))}.\nNext: hearthfit {command} {shlex.quote(str(study))}")


@app.command()
def fit(
    study: StudyFile, out: Out = None, seed: Seed = None, jobs: Jobs = None, scheduler: Scheduler = None
) -> None:
    """Fit the study's parameters to its data. The same command resumes an interrupted fit."""
    from calibration._commands.fit import run_fit

    _show(run_fit(_read(study, fitting=True), _running(out, seed, jobs, scheduler)))


@app.command()
def ask(
    study: StudyFile,
    out: Annotated[Path, typer.Option(metavar="DIR", help="The run folder.")],
    seed: Seed = None,
) -> None:
    """Write the next runs to make elsewhere as pending.csv. When none are left, finish the fit."""
    from calibration._commands.ask_and_tell import PENDING, run_ask

    asked = run_ask(_read(study, fitting=True, elsewhere=True), _running(out, seed, 1, None))
    if asked.result:
        _show(asked.result)
    else:
        print(
            f"{asked.status.capitalize()}: {out / PENDING}\nNext: hearthfit tell {shlex.quote(str(out))} FILE..."
        )


@app.command()
def tell(
    run: RunFolder,
    files: Annotated[
        list[Path], typer.Argument(metavar="FILE...", help="Rows that were asked, with their outputs.")
    ],
) -> None:
    """Take back the runs that ask gave, in any order and any number of parts."""
    from calibration._commands.ask_and_tell import run_tell

    for file in files:
        told = run_tell(run, file)
        ignored = f" Ignored: {', '.join(told.reading.ignored)}." * bool(told.reading.ignored)
        print(
            f"{file}: {told.new:,} new of {told.reading.totals['runs']:,} runs, {told.failed:,} failed.{ignored}"
        )
        for warning in told.reading.warnings:
            print(f"Warning: {warning}")
    if told.pending:
        print(f"{told.pending:,} still to come. For a run that failed, tell its id with blank outputs.")
    else:
        print("The batch is complete. Next: run the same hearthfit ask again.")


@app.command()
def simulate(
    study: StudyFile,
    values: Annotated[
        list[str] | None,
        typer.Option("--set", metavar="NAME=VALUE", help="Those not set are drawn from their priors."),
    ] = None,
    runs: Annotated[int, typer.Option(metavar="N", help="How many runs.")] = 10,
    source: From = None,
    replay: Annotated[
        str | None, typer.Option(metavar="CODE", help="Repeat a simulation of failures.csv.")
    ] = None,
    out: Out = None,
    seed: Seed = None,
    jobs: Jobs = None,
    scheduler: Scheduler = None,
) -> None:
    """Run the model forward."""
    from calibration._commands.forward import run_forward

    given = {name: _typed(text) for name, text in _pairs(values, "--set").items()}
    options = _running(out, seed, jobs, scheduler)
    _show(run_forward(_read(study), options, given, runs, source=_opened(source), replay=replay)[0])


@app.command()
def sweep(
    study: StudyFile,
    source: From = None,
    out: Out = None,
    seed: Seed = None,
    jobs: Jobs = None,
    scheduler: Scheduler = None,
) -> None:
    """Run the study's [sweep]: compare scenarios, or find which inputs matter most."""
    from calibration._commands.sweep.run import run_sweep

    _show(run_sweep(_read(study), _running(out, seed, jobs, scheduler), _opened(source)))


@app.command()
def check(
    study: StudyFile,
    datasets: Annotated[int, typer.Option(metavar="N", help="How many data sets to simulate and fit.")] = 100,
    out: Out = None,
    seed: Seed = None,
    jobs: Jobs = None,
    scheduler: Scheduler = None,
) -> None:
    """Test the fit on data simulated from known values: coverage and ranks."""
    from calibration._commands.check import run_check

    _show(run_check(_read(study, fitting=True), _running(out, seed, jobs, scheduler), datasets))


@app.command()
def compare(
    runs: Annotated[
        list[Path], typer.Argument(metavar="RUN RUN ...", help="The run folders of two or more fits.")
    ],
    out: Out = None,
) -> None:
    """Rank models that were fitted to the same data, by evidence or AIC."""
    from calibration._commands.compare.run import run_compare

    _show(run_compare(runs, _running(out, None, None, None)))


@app.command()
def reproduce(
    name: Annotated[str, typer.Argument(help="A name from `hearthfit list`, or all.")],
    quick: Annotated[bool, typer.Option("--quick", help="A small run, not the published size.")] = False,
    parts: Annotated[
        list[str] | None, typer.Option("--part", metavar="NAME", help="Run only this part.")
    ] = None,
    data: Annotated[
        list[str] | None, typer.Option(metavar="NAME=FILE", help="Replace a built-in input with your file.")
    ] = None,
    out: Out = None,
    seed: Seed = None,
    jobs: Jobs = None,
    scheduler: Scheduler = None,
) -> None:
    """Rerun a published calibration, and score it against the paper."""
    from calibration._papers.reproduce import run_reproduction

    options = _running(out, seed, jobs, scheduler)
    result = run_reproduction(name, options, quick=quick, parts=parts or (), data=_pairs(data, "--data"))
    _show(result)
    if files := [Path(result.folder or "", study["file"]) for study in result.info["studies"]]:
        others = f" (and {len(files) - 1} more, which the report lists)" * (len(files) > 1)
        print(f"Study file: {files[0]}{others}")
        print("To change a fit, copy its folder, edit study.toml and run hearthfit fit on it.")


@app.command("list")
def list_() -> None:
    """List the models, templates and reproductions."""
    from calibration._catalogue import catalogue

    print(catalogue())


@app.command()
def report(run: RunFolder) -> None:
    """Rebuild a run's report.html."""
    from results import open_run
    from results._internal import write_report

    print(f"Report: {write_report(open_run(run), run)}")


@app.command()
def export(
    run: RunFolder, to: Annotated[str, typer.Option(metavar="arviz|pyabc|runs", help="What to write.")]
) -> None:
    """Write a fit's posterior as posterior.nc or pyabc.db, or its runs as runs.csv, in its run folder."""
    import results
    from results._internal import export_runs

    print(f"Wrote {export_runs(run) if to == 'runs' else results.export(results.open_run(run), to)}")


def _read(path: Path, *, fitting: bool = False, elsewhere: bool = False) -> "Study":
    from calibration._studies.file import about, read_study

    study = read_study(path, elsewhere=elsewhere)
    with about(study.file and study.file.name):
        if fitting:
            study.problem  # noqa: B018 (checks it)
    return study


def _running(out: Path | None, seed: int | None, jobs: int | None, scheduler: str | None) -> "RunOptions":
    from calibration._commands.run import RunOptions

    if not gc.isenabled():  # By `main`.
        gc.freeze()
        gc.enable()
    return RunOptions(out, seed, jobs, scheduler, default_out=True)


def _opened(run: Path | None) -> "Result | None":
    from results import open_run

    return open_run(run) if run else None


def _pairs(texts: list[str] | None, flag: str) -> dict[str, str]:
    for text in (text for text in texts or () if "=" not in text):
        raise StudyError(f"{flag} {text}: write it as NAME=VALUE.")
    return {name.strip(): value.strip() for name, _, value in (text.partition("=") for text in texts or ())}


def _typed(text: str) -> Any:
    """A value as a study file would hold it, or else the text itself."""
    try:
        return tomllib.loads(f"value = {text.lower() if text in ('True', 'False') else text}")["value"]
    except tomllib.TOMLDecodeError:
        try:
            return float(text)
        except ValueError:
            return text


def _show(result: "Result") -> None:
    print(f"{result!r}\n\nReport: {Path(result.folder or '', 'report.html')}")


class _Interrupted(BaseException):
    """Ctrl-C or a request to end. typer would swallow a KeyboardInterrupt without a word."""


def _interrupt(signal_number: int, frame: object) -> None:
    raise _Interrupted(signal_number)


@escaping()
def run(arguments: list[str]) -> int:
    """The exit status: 0 for a result, 2 for bad input, and 1 for a run that failed."""
    try:
        app(arguments, prog_name="hearthfit")
    except SystemExit as ended:
        return int(ended.code or 0)
    except _Interrupted as interruption:
        print("Interrupted. Finished work is saved, and the same command resumes it.", file=sys.stderr)
        return 128 + interruption.args[0]
    except MemoryError:
        print(
            "Error: this machine ran out of memory. Finished work is saved. Use fewer --jobs, runs or particles, "
            "or a smaller file: a survey with a row for each kind of household takes almost none.",
            file=sys.stderr,
        )
        return 1
    except (RunError, OSError) as error:
        print(f"Error: {error}", file=sys.stderr)
        return 1
    except ValueError as error:
        from priors import PriorError
        from results import RunFolderError
        from targets import DataError

        if not isinstance(error, StudyError | DataError | PriorError | RunFolderError):
            raise
        print(f"Error: {error}", file=sys.stderr)
        return 2
    return 0


def main() -> None:
    gc.disable()  # Until a run begins. Importing makes many objects, and they all stay alive.
    gc.set_threshold(50_000, 20, 20)  # So does drawing.
    # Once glibc has freed a block this large, it reuses smaller ones in place of asking the system for fresh pages.
    bytes(30_000_000)
    # Each of OpenBLAS's threads spins for 2 ** this many cycles after a start, a fork or a task. 28 is 0.1 s.
    os.environ.setdefault("OPENBLAS_THREAD_TIMEOUT", "20")
    for stream in (sys.stdout, sys.stderr):
        stream.reconfigure(errors="backslashreplace")  # type: ignore[union-attr]
    for number in (signal.SIGINT, signal.SIGTERM):
        signal.signal(number, _interrupt)
    if hasattr(signal, "SIGHUP") and signal.getsignal(signal.SIGHUP) == signal.SIG_DFL:  # Not under nohup.
        signal.signal(signal.SIGHUP, _interrupt)
    status = run(sys.argv[1:])
    gc.freeze()  # Or the interpreter searches every figure for cycles on its way out.
    sys.exit(status)
