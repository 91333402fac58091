"""Tests reused runs against the study's simulator, as saved work is tested: by fingerprint, and by replay."""

from collections.abc import Mapping, Sequence
from dataclasses import replace
from typing import Any

from calibration._errors import StudyError
from calibration._evaluation.keeper import Replay, maker_of, witnesses_among
from calibration._evaluation.replay import Replays, Verdict
from calibration._runs.sources import Source
from simulators._internal import Adapter
from targets._internal import Check

_SAME = Check("reused-runs", "The reused runs come from this simulator", "fit")
_SEEDS = Check("shared-seeds", "The reused runs have seeds of their own", "fit")
_MOST_RUNS_A_SEED = 5
_DOUBTS = {
    Verdict.UNREPEATABLE: "the simulator does not repeat itself from its rng or seed",
    Verdict.FAILURE_GONE: "one that had failed succeeded when it was run again",
    Verdict.CHANGED: "one that was run again gave another result",
    Verdict.UNTESTED: "none of them could be run again",
}


def verify_sources(
    sources: Sequence[Source], adapter: Adapter, fixed: Mapping[str, Any], replay: Replay
) -> list[Check]:
    """Raises if a folder's runs are another simulator's."""
    checks, untested = [], []
    for source in (source for source in sources if source.runs):
        if adapter.absent or not any(run.stream for run in source.runs):
            untested.append(source.name)
        else:
            checks.append(_verify(source, adapter, fixed, replay))
    tables = [source for source in sources if source.runs and not source.maker]
    unshown = {
        name for each in tables for name in (*adapter.options, *fixed) if name not in each.runs[0].params
    }
    if unshown := unshown - adapter.spare:
        checks.append(
            _SAME.assumed(
                f"A table of runs does not show {', '.join(sorted(unshown))}, so its runs were taken to be made with "
                "this study's. To have a single value checked, give it a column."
            )
        )
    if untested:
        why = (
            "There is no simulator to test them against"
            if adapter.absent
            else "They cannot be run again here"
        )
        checks.append(_SAME.skipped(f"Those of {', '.join(untested)} were taken on trust. {why}."))
    return checks


def _verify(source: Source, adapter: Adapter, fixed: Mapping[str, Any], replay: Replay) -> Check:
    then, now = source.maker, maker_of(adapter)
    parts = (then["simulator"] | now["simulator"]).keys() - set(then["written"])
    changed = sorted(name for name in parts if then["simulator"].get(name) != now["simulator"].get(name))
    unused = set(then["spare"]) - adapter.spare - set(getattr(adapter.bind().model, "parameters", ()))
    runs = [
        replace(run, params={name: each for name, each in run.params.items() if name not in unused})
        for run in source.runs
    ]
    witnesses, again = witnesses_among(runs, replay, fixed)
    replays = Replays()
    verdict = replays.verify(witnesses, len(runs), again)
    if verdict == Verdict.CHANGED and unused:  # The simulator took them after all.
        witnesses, again = witnesses_among(source.runs, replay, fixed)
        verdict = Replays().verify(witnesses, len(runs), again)
    named = ", ".join(changed[:3])
    if verdict == Verdict.SAME:
        return _SAME.verdict(
            bool(changed)
            and f"Since the runs of {source.name} were made, {named} changed. {replays.simulations:,} ran again and "
            "gave the same, so they were used. If the change alters other runs, the result is wrong."
        )
    if changed or (verdict == Verdict.CHANGED and then["machine"] == now["machine"]):
        raise StudyError(
            f"reuse: the runs of {source.name} are not this simulator's: {f'{named} changed, and ' * bool(changed)}"
            f"{_DOUBTS[verdict]}. Undo the change, or leave those runs out."
        )
    elsewhere = " They were made on another kind of CPU or under other libraries." * (
        verdict == Verdict.CHANGED
    )
    return _SAME.verdict(
        f"The runs of {source.name} could not be verified: {_DOUBTS[verdict]}.{elsewhere} If the simulator or "
        "anything that it reads has changed since, the result is wrong."
    )


def seed_checks(sources: Sequence[Source]) -> list[Check]:
    """A sweep gives its points the same seeds, and so does a script that forgets to vary its own."""
    failures = []
    for source in sources:
        seeds = [run.seed for run in source.runs if run.seed is not None]
        if len(seeds) > _MOST_RUNS_A_SEED * (count := len(set(seeds))):
            failures.append(
                f"The {len(seeds):,} runs of {source.name} share {count:,} seed{'s' * (count > 1)}, so they show less "
                "than the model's own noise, and the intervals may be too narrow. Give each run its own seed."
            )
    return _SEEDS.verdicts(failures) if failures else []
