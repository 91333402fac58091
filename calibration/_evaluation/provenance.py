"""Decides which of a checkpoint's work still holds, and says what became of it.

Work is filed in editions. When a simulator turns out to have changed, its edition is set aside, and the command
starts again on the one before, or on a new one. So a change that is undone finds its work again.
"""

import functools
import hashlib
import platform
import sys
from collections import defaultdict
from collections.abc import Callable
from dataclasses import asdict, dataclass
from importlib.metadata import version
from typing import Any

import numpy as np

from calibration._evaluation.checkpoint import Checkpoint
from calibration._evaluation.chunks import Outcome
from calibration._evaluation.code_digest import our_code
from calibration._evaluation.replay import Replays, Verdict, Witness
from calibration._identity import UNHASHABLE
from targets._internal import Check, noted

_LIBRARIES = ("hearthfit", "numpy", "scipy", "numba", "pandas")
_AFRESH = (
    "The simulations saved in this folder are not used, because {}. They stay there, should that be undone."
)
_OTHER_CPU = (
    "This machine rounds differently from the one that began this run. {:,} saved simulations are used again. Up to "
    "{:,} more cannot be, since the run now asks for slightly different parameters."
)
_DIFFERS = "one that was run again gave another result"
_DOUBTS = {
    Verdict.UNREPEATABLE: "the simulator does not repeat itself. It would if it drew only from the rng or seed that "
    "it is given",
    Verdict.FAILURE_GONE: "one that had failed succeeded when it was run again",
    Verdict.CHANGED: f"{_DIFFERS}, and they were saved on another kind of CPU or under other versions of the libraries",
    Verdict.UNTESTED: "none of them could be run again",
}


@functools.cache
def versions() -> dict[str, str]:
    return {name: version(name) for name in _LIBRARIES} | {"python": platform.python_version()}


@functools.cache
def _arithmetic() -> str:
    """The last bits of a few results, which differ between kinds of CPU."""
    matrix = np.random.default_rng(0).standard_normal((40, 40))
    probes = (matrix @ matrix, np.linalg.eigh(matrix.T @ matrix)[0], np.exp(matrix), np.log(matrix**2))
    return hashlib.sha256(b"".join(probe.tobytes() for probe in probes)).hexdigest()[:16]


def machine() -> tuple[str, ...]:
    """All but hearthfit and the simulator that may change a run's outputs."""
    return _arithmetic(), *(each for name, each in versions().items() if name != "hearthfit")


class SetAside(BaseException):
    """Saved work has been found not to hold, and the command must start again. No fitter may catch it."""


@dataclass(frozen=True)
class Origin:
    """Of the simulations of one step of a command.

    `ours` is the digest of hearthfit's code, or empty for the plain outputs of a user's own model.
    """

    simulator: str
    edition: int
    step: str
    ours: str
    contents: dict[str, str]
    arithmetic: str
    versions: dict[str, str]

    @functools.cached_property
    def prefix(self) -> str:
        """How the keys of its requests begin."""
        named = self.simulator, self.edition, self.step, self.ours
        return hashlib.sha256(repr(named).encode()).hexdigest()[:16]

    @property
    def machine(self) -> tuple[str, ...]:
        return self.arithmetic, *(each for name, each in self.versions.items() if name != "hearthfit")


class Provenance:
    """`checkpoint` holds the work, and notes on it: origins, witnesses, and the variables that runs write to."""

    def __init__(self, checkpoint: Checkpoint) -> None:
        self.checkpoint = checkpoint
        self._earlier = [Origin(**each) for each in checkpoint.notes("origin")]
        self._known = list(self._earlier)
        self._written = set(checkpoint.notes("written"))
        self._had_work = not checkpoint.empty
        self._said = False
        self.rescoring = False
        """Whether runs that another version made are kept whole, and so can be used."""
        self.set_aside: dict[tuple[str, int], str] = {}
        """Why, for each simulator and edition."""
        self.start()

    def start(self) -> None:
        """Forget what an attempt on other editions counted."""
        self.editions: dict[str, int] = {}
        self._replays: dict[str, Replays] = defaultdict(Replays)
        self._verdicts: dict[str, dict[str, Verdict]] = defaultdict(dict)  # By simulator and prefix.
        self._reused: dict[str, int] = {}  # By key, since a search may ask for one point twice.
        self._unused: dict[
            str, int
        ] = {}  # By prefix, of what was saved where arithmetic gives other last bits.
        self._other_versions: list[dict[str, str]] = []

    def edition(self, simulator: str) -> int:
        """The latest of a simulator that has not been set aside, or else a new one."""
        earlier = {each.edition for each in self._earlier if each.simulator == simulator}
        standing = [number for number in earlier if (simulator, number) not in self.set_aside]
        if earlier and not standing:
            self._say(self.set_aside[simulator, max(earlier)])
        return max(standing, default=len(earlier) and max(earlier) + 1)

    def origin(self, simulator: str, step: str, contents: dict[str, str], *, scored: bool) -> Origin:
        """Of what is about to be simulated. With `scored`, it depends on hearthfit's own code."""
        edition = self.editions[simulator] = self.edition(simulator)
        now = Origin(simulator, edition, step, our_code() * scored, contents, _arithmetic(), versions())
        same = self._same(now)
        other = any(
            (each.simulator, each.edition, each.step) == (simulator, edition, step) for each in self._earlier
        )
        if self._had_work and not same and (other or not self._earlier) and not self.rescoring:
            self._say("another version of hearthfit made them")
        for each in same:
            for name in sorted((each.contents | contents).keys() - self._written):
                if UNHASHABLE in contents.get(name, ""):
                    raise self._changed(now, f"{name} cannot be fingerprinted, and so counts as changed")
                if each.contents.get(name) != contents.get(name):
                    raise self._changed(now, f"{name} has changed")
        if any(each.arithmetic != now.arithmetic for each in same):
            self._unused[now.prefix] = self.checkpoint.simulations(now.prefix)
        return now

    def verify(self, now: Origin, request: str, run: Callable[[Witness], Outcome]) -> None:
        """Replay some of an origin's saved work, once. `run` has the parameters of `request` at hand."""
        if self.verified(now) or not self._same(now):
            return
        saved = (Witness(**each) for each in self.checkpoint.notes(f"witness {now.prefix}"))
        usable = [each for each in saved if each.columns is not None or each.request == request]
        self.verify_by(now, usable, self.checkpoint.simulations(now.prefix), run)

    def verified(self, now: Origin) -> bool:
        return now.prefix in self._verdicts[now.simulator]

    def verify_by(
        self, now: Origin, usable: list[Witness], saved: int, run: Callable[[Witness], Outcome]
    ) -> None:
        """Replay some of these witnesses of `saved` simulations. Raises SetAside if the simulator has changed."""
        verdicts, same = self._verdicts[now.simulator], self._same(now)
        if Verdict.UNREPEATABLE in verdicts.values():  # It could only be found to have changed by chance.
            usable = []
        verdict = verdicts[now.prefix] = self._replays[now.simulator].verify(usable, saved, run)
        if verdict == Verdict.CHANGED and all(each.machine == now.machine for each in same):
            raise self._changed(
                now, f"{_DIFFERS}: the simulator, a target or something that they read has changed"
            )

    def written(self, names: set[str]) -> None:
        """Note variables that a run changed. They are its logs or caches, and only replays can test them."""
        for name in sorted(names - self._written):
            self.checkpoint.note("written", name)
        self._written |= names

    def reused(self, now: Origin, key: str, simulations: int) -> None:
        if key in self._reused:
            return
        self._reused[key] = simulations
        if self._unused and now.prefix in self._unused:
            self._unused[now.prefix] -= simulations
        for each in self._same(now) if simulations else ():
            if each.versions != now.versions and each.versions not in self._other_versions:
                self._other_versions.append(each.versions)

    def simulating(self, now: Origin, *, found_none: bool) -> None:
        if found_none and self._unused and (unused := self._unused.pop(now.prefix, 0)) > 0:
            print(_OTHER_CPU.format(sum(self._reused.values()), unused), file=sys.stderr, flush=True)
        if now not in self._known:
            self._known.append(now)
            self.checkpoint.note("origin", asdict(now))

    def record(self, info: dict[str, Any]) -> list[Check]:
        """Say how much was reused, add to a run's summary any other versions behind it, and give the warnings.

        The count is not in the summary, whose bytes are the same however often a run was interrupted.
        """
        reused, checks = sum(self._reused.values()), []
        count = f"{reused:,} saved simulation{' was' if reused == 1 else 's were'} reused"
        if reused and (doubt := self._doubt()):
            checks += noted(
                "saved-work-unverified",
                "fit",
                f"{count}, and could not be verified: {_DOUBTS[doubt]}. If the simulator or anything that it reads "
                "has changed since, the result is wrong: run it in a new folder.",
            )
            print(f"{count}, and could not be verified.", file=sys.stderr, flush=True)
        elif self._had_work:
            replayed = sum(each.simulations for each in self._replays.values())
            tested = f" As a test, {replayed:,} ran again and gave the same." * bool(reused)
            print(f"{count}.{tested}", file=sys.stderr, flush=True)
        if self._other_versions:
            info["earlier_versions"] = self._other_versions
            earlier = (pair for each in self._other_versions for pair in each.items())
            differing = {f"{name} {old}" for name, old in earlier if old != versions().get(name)}
            warning = (
                f"Some simulations were saved under {', '.join(sorted(differing))}, and were used again. "
                "A run in a new folder may not repeat this one exactly."
            )
            checks += noted("earlier-versions", "fit", warning)
        return checks

    def _doubt(self) -> Verdict | None:
        found = [set(each.values()) for each in self._verdicts.values()]
        doubts = {
            verdict for each in found for verdict in each if verdict != Verdict.UNTESTED or len(each) == 1
        }
        return next((verdict for verdict in _DOUBTS if verdict in doubts), None)

    def _same(self, now: Origin) -> list[Origin]:
        return [each for each in self._earlier if each.prefix == now.prefix]

    def _changed(self, now: Origin, why: str) -> SetAside:
        self.set_aside[now.simulator, now.edition] = why
        return SetAside()

    def _say(self, why: str) -> None:
        if not self._said:
            print(_AFRESH.format(why), file=sys.stderr, flush=True)
        self._said = True
