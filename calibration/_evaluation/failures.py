"""Counts failed simulations by cause, and says where they fall and how to replay one."""

from collections import Counter
from typing import Any

import numpy as np

from calibration._errors import RunError, StudyError
from calibration._evaluation.chunks import Chunk, Outcome
from targets._internal import Check, noted

_KEPT = 5000
_HOPELESS = 100  # A simulator that fails this often before its first success is taken to be broken.
_SLOW_FAILURE_WEIGHT = {"timeout": 10, "crash": 4}


class NothingSucceeds(RunError):
    """Every simulation so far has failed."""


class NoSuchOutput(StudyError):
    """A target names an output that the simulator never returns."""


class FailureLog:
    def __init__(self) -> None:
        self.counts: Counter[str] = Counter()
        self.examples: dict[str, dict[str, Any]] = {}
        self.rows: list[dict[str, Any]] = []
        self._tried: dict[str, tuple[float, float]] = {}
        self._succeeded = False
        self._early = 0

    def watch(self, request: Chunk, outcome: Outcome, *, last: bool = False) -> None:
        """Stop early if nothing works. `last` says that no more evidence is coming."""
        self._succeeded |= len(outcome.failures) < outcome.stop - outcome.start
        if self._succeeded:
            return
        self._early += 0 if last else sum(_SLOW_FAILURE_WEIGHT.get(cause, 1) for _, cause in outcome.failures)
        if last or self._early >= _HOPELESS:
            cause = outcome.failures[0][1]
            row, message = outcome.examples[cause]
            if cause == "missing":
                raise NoSuchOutput(message)
            given = ", ".join(f"{name} = {value!r}" for name, value in _params(request, row).items())
            raise NothingSucceeds(f"Every simulation fails. With {given or 'no parameters'}:\n{message}")

    def add(self, request: Chunk, outcome: Outcome) -> None:
        for name, values in request.columns.items():
            if values.dtype.kind in "if":
                self._widen(name, values.min(), values.max())
        self.counts.update(cause for _, cause in outcome.failures)
        for row, cause in outcome.failures[: _KEPT - len(self.rows)]:
            self.rows.append({**_params(request, row), "cause": cause, "replay": _replay(request, row)})
        for cause, (row, message) in sorted(outcome.examples.items()):
            example = {"params": _params(request, row), "replay": _replay(request, row), "message": message}
            self.examples.setdefault(cause, example)

    def _widen(self, name: str, least: float, most: float) -> None:
        low, high = self._tried.get(name, (np.inf, -np.inf))
        self._tried[name] = min(low, least), max(high, most)

    def sequel(self) -> "FailureLog":
        """An empty log for what comes next, to be included in this one."""
        log = FailureLog()
        log._succeeded, log._early = self._succeeded, self._early
        return log

    def include(self, later: "FailureLog") -> None:
        self.counts.update(later.counts)
        self.rows += later.rows[: _KEPT - len(self.rows)]
        for cause, example in later.examples.items():
            self.examples.setdefault(cause, example)
        for name, ends in later._tried.items():
            self._widen(name, *ends)
        self._succeeded, self._early = self._succeeded or later._succeeded, later._early

    def as_plain(self) -> dict[str, Any]:
        return vars(self)

    @classmethod
    def from_plain(cls, plain: dict[str, Any]) -> "FailureLog":
        log = cls()
        vars(log).update(plain, counts=Counter(plain["counts"]))
        return log

    def checks(self, simulations: int) -> list[Check]:
        notes = []
        if total := self.counts.total():
            causes = ", ".join(f"{cause}: {count:,}" for cause, count in sorted(self.counts.items()))
            notes += noted(
                "failed-simulations",
                "model",
                f"{total:,} of {simulations:,} simulations failed ({causes}) and were left out, as if rejected. "
                f"{self._where()} failures.csv lists them, and the report shows how to replay one.",
            )
        if "batch" in self.examples:
            last_line = self.examples["batch"]["message"].splitlines()[-1]
            notes += noted(
                "failed-batch",
                "model",
                f"simulate_batch failed, so simulate ran those rows one by one: {last_line}",
            )
        return notes

    def _where(self) -> str:
        places = []
        for name, (low, high) in self._tried.items():
            values = [row[name] for row in self.rows if name in row]
            if values and max(values) - min(values) < 0.8 * (high - low):
                places.append(
                    f"{name} from {min(values):.4g} to {max(values):.4g} (of {low:.4g} to {high:.4g} tried)"
                )
        if not places:
            return "They occur across each parameter's range, though perhaps not evenly."
        return f"They fall at {'; '.join(places)}, so the result says little about that region."


def _params(request: Chunk, row: int) -> dict[str, Any]:
    point = {
        name: values[row - request.start : row - request.start + 1].tolist()[0]
        for name, values in request.columns.items()
    }
    return point | request.fixed


def _replay(request: Chunk, row: int) -> str:
    return f"r{request.family:x}-{request.streams[row - request.start]}"


def parse_replay(token: str) -> tuple[int, int]:
    """The family and the number of the stream that a failure's `replay` names."""
    try:
        family, number = token.removeprefix("r").split("-")
        if int(family, 16) < 2**64 and int(number) < 2**62:
            return int(family, 16), int(number)
    except ValueError:
        pass
    raise StudyError(f"replay is {token!r}, but it must be copied from the replay column of failures.csv.")
