"""Keeps the result of each stage of a search, so that a resumed one need not retrace it.

A search that asks for one point after another magnifies rounding. On another kind of CPU it soon asks for other
points, and none of its saved simulations answers. What a finished stage found holds on any machine.
"""

import hashlib
import json
from collections.abc import Callable
from typing import Any

import numpy as np

from calibration._evaluation.chunks import Outcome, Recorder
from calibration._evaluation.evaluator import Evaluator
from calibration._evaluation.failures import FailureLog


class Stages:
    """One search's stages, in order. `start` tells it from any other search of this step on these targets.

    A saved stage counts its simulations and failures again, unless they would take the evaluator's past `limit`.
    """

    def __init__(
        self, evaluator: Evaluator, recorder: Recorder, start: tuple[object, ...], limit: int
    ) -> None:
        self._evaluator, self._recorder, self._limit = evaluator, recorder, limit
        self._so_far = repr((evaluator.family("stages"), *start))

    def run(self, work: Callable[[], Any]) -> Any:
        """What `work` gives, as JSON would hold it. It must give all that it changes, since it may not be called."""
        evaluator, journal = self._evaluator, self._evaluator.journal
        key = f"stage-{hashlib.sha256(self._so_far.encode()).hexdigest()[:24]}"
        text = next((saved.arrays["text"].tobytes() for saved in journal.kept(key, self._recorder)), b"")
        stage = json.loads(text) if text else None
        if stage and evaluator.simulations + stage["simulations"] <= self._limit:
            evaluator.simulations += stage["simulations"]
            evaluator.failures.include(FailureLog.from_plain(stage["failures"]))
            evaluator.progress.advance(stage["simulations"], replayed=True)
            journal.count_reused(key, self._recorder, stage["distinct"])
        else:
            text = self._done(work)
            journal.keep(key, Outcome(0, 0, {"text": np.frombuffer(text, np.uint8)}), self._recorder)
        self._so_far = key + text.decode()
        return json.loads(text)["result"]

    def _done(self, work: Callable[[], Any]) -> bytes:
        evaluator = self._evaluator
        simulations, distinct, outer = evaluator.simulations, evaluator.journal.distinct, evaluator.failures
        own = evaluator.failures = outer.sequel()
        try:
            result = work()
        finally:
            outer.include(own)
            evaluator.failures = outer
        stage = {
            "result": result,
            "simulations": evaluator.simulations - simulations,
            "distinct": evaluator.journal.distinct - distinct,
            "failures": own.as_plain(),
        }
        return json.dumps(stage, default=_plain).encode()


def _plain(value: Any) -> Any:
    return value.tolist() if isinstance(value, np.ndarray | np.generic) else float(value)
