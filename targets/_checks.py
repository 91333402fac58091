"""The one channel for what a run finds out about its data, its model or itself."""

from collections.abc import Iterable
from dataclasses import dataclass, replace
from typing import Literal

Subject = Literal["fit", "data", "model"]


@dataclass(frozen=True)
class Check:
    """A question and its answer. `name` says what holds if it passes, and `id` is the same in every release.

    `about` is what a failure blames. "fit" means the method: that more work, or another method, would give
    another answer. A failure's `message` says what was found and what to do next, and becomes a warning.
    What is "noted" is a warning with no verdict. What is "assumed" is shown beside the estimates.
    """

    id: str
    name: str
    about: Subject
    outcome: Literal["passed", "failed", "not checked", "noted", "assumed"] = "passed"
    message: str = ""

    def verdict(self, failure: str | Literal[False] | None) -> "Check":
        """Failed with that message, or passed if there is none."""
        return replace(self, outcome="failed" if failure else "passed", message=failure or "")

    def verdicts(self, failures: Iterable[str]) -> list["Check"]:
        """One that failed for each message, or one that passed."""
        return [self.verdict(failure) for failure in failures] or [self]

    def skipped(self, why: str) -> "Check":
        return replace(self, outcome="not checked", message=why)

    def assumed(self, what: str) -> "Check":
        """`what` gives the reading that was taken, and the line that would declare it."""
        return replace(self, outcome="assumed", message=what)

    @property
    def failed(self) -> bool:
        return self.outcome == "failed"


def noted(id: str, about: Subject, *messages: str) -> list[Check]:
    """Warnings that are no test's verdict."""
    return [Check(id, id.replace("-", " ").capitalize(), about, "noted", text) for text in messages]


def method_is_sound(checks: Iterable[Check]) -> bool:
    """Whether no check about the fit failed. Until then, neither the data nor the model takes the blame."""
    return not any(check.failed and check.about == "fit" for check in checks)
