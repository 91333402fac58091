"""What the work in a checkpoint was done with, and what to say when that is not what is running now."""

import functools
import hashlib
import platform
import sys
from dataclasses import asdict, dataclass
from importlib.metadata import version
from typing import Any

import numpy as np

from calibration._evaluation.checkpoint import Checkpoint
from calibration._evaluation.code_digest import RECORDED_LIBRARIES, our_code
from targets._internal import Check, noted

_AFRESH = (
    "The simulations saved in this folder are not used, because {}. They stay there, should that be undone."
)
_OTHER_CPU = (
    "This machine rounds differently from the one that began this run. {:,} saved simulations are used again. Up to "
    "{:,} more cannot be, since the run now asks for slightly different parameters."
)


@functools.cache
def versions() -> dict[str, str]:
    return {name: version(name) for name in ("hearthfit", *RECORDED_LIBRARIES)} | {
        "python": platform.python_version()
    }


@functools.cache
def _arithmetic() -> str:
    """The last bits of a few results, which differ between kinds of CPU."""
    matrix = np.random.default_rng(0).standard_normal((40, 40))
    probes = (matrix @ matrix, np.linalg.eigh(matrix.T @ matrix)[0], np.exp(matrix), np.log(matrix**2))
    return hashlib.sha256(b"".join(probe.tobytes() for probe in probes)).hexdigest()[:16]


@dataclass(frozen=True)
class Origin:
    """Of the simulations of one step of a command. `ours` and `theirs` are digests of code."""

    step: str
    ours: str
    theirs: str
    arithmetic: str
    versions: dict[str, str]


class Provenance:
    def __init__(self, checkpoint: Checkpoint) -> None:
        self._checkpoint = checkpoint
        self._earlier = [Origin(**each) for each in checkpoint.origins()]
        self._known = list(self._earlier)
        self._unrecorded_work = not self._earlier and not checkpoint.empty
        self._said = False
        self._unused: dict[
            str, int
        ] = {}  # By prefix, of what was saved where arithmetic gives other last bits.
        self._reused = 0
        self.other_versions: list[dict[str, str]] = []
        """Those under which reused simulations may have been made."""

    def origin(self, step: str, theirs: str) -> Origin:
        """Of what is about to be simulated. It says so now if the step's saved work is from other code."""
        now = Origin(step, our_code(), theirs, _arithmetic(), versions())
        before = [each for each in self._earlier if each.step == step]
        if self._unrecorded_work or (before and all(each.ours != now.ours for each in before)):
            self._say(_AFRESH.format("another version of hearthfit made them"))
        elif before and not self._same_code(now):
            self._say(
                _AFRESH.format(
                    "the code of the simulator or a target, or something that it reads, has changed"
                )
            )
        if any(each.arithmetic != now.arithmetic for each in self._same_code(now)):
            self._unused[self.prefix(now)] = self._checkpoint.simulations(self.prefix(now))
        return now

    def reused(self, now: Origin, simulations: int) -> None:
        self._reused += simulations
        if self._unused and self.prefix(now) in self._unused:
            self._unused[self.prefix(now)] -= simulations
        for each in self._same_code(now):
            if each.versions != now.versions and each.versions not in self.other_versions:
                self.other_versions.append(each.versions)

    def simulating(self, now: Origin, *, found_none: bool) -> None:
        if found_none and self._unused and (unused := self._unused.pop(self.prefix(now), 0)) > 0:
            print(_OTHER_CPU.format(self._reused, unused), file=sys.stderr, flush=True)
        if now not in self._known:
            self._known.append(now)
            self._checkpoint.add_origin(asdict(now))

    @staticmethod
    def prefix(now: Origin) -> str:
        """How the keys of this step's requests begin."""
        return hashlib.sha256(repr((now.step, now.ours, now.theirs)).encode()).hexdigest()[:16]

    def record(self, info: dict[str, Any]) -> list[Check]:
        """Add to a run's summary any other versions that it rests on, and give the warning of that."""
        if not self.other_versions:
            return []
        info["earlier_versions"] = self.other_versions
        earlier = (pair for each in self.other_versions for pair in each.items())
        differing = {f"{name} {old}" for name, old in earlier if old != versions().get(name)}
        warning = (
            f"Some simulations were saved under {', '.join(sorted(differing))}, and were used again. "
            "A run in a new folder may not repeat this one exactly."
        )
        return noted("earlier-versions", "fit", warning)

    def _same_code(self, now: Origin) -> list[Origin]:
        return [
            each
            for each in self._earlier
            if (each.step, each.ours, each.theirs) == (now.step, now.ours, now.theirs)
        ]

    def _say(self, notice: str) -> None:
        if not self._said:
            print(notice, file=sys.stderr, flush=True)
        self._said = True
