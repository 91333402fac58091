"""Progress on standard error: a live bar in a terminal, and plain lines in a log or a notebook."""

import sys
import time
from datetime import timedelta

from rich.console import Console

from calibration._terminal import unescaped_stderr
from targets._internal import printable

_LINE_SECONDS = 15.0


class Progress:
    """Counts the simulations of one stage at a time."""

    def __init__(self, enabled: bool) -> None:
        console = Console(file=unescaped_stderr(), force_jupyter=False)
        self._enabled = enabled
        self._bar = None
        if enabled and console.is_terminal:
            from rich import progress

            self._bar = progress.Progress(
                progress.TextColumn("{task.description}", markup=False),
                progress.BarColumn(bar_width=16),
                progress.TextColumn("{task.fields[text]}", markup=False),
                console=console,
                transient=True,
                redirect_stdout=False,
                refresh_per_second=4,
            )
            self._task = self._bar.add_task("", text="")
            self._bar.start()
        self._held = False
        self._printed = time.monotonic()
        self._title = self._detail = ""
        self._total = self._done = self._replayed = 0
        self._began = time.monotonic()
        self.planned = 0

    def plan(self, total: int) -> None:
        """Count the stages that follow as parts of `total` simulations, and give the time left for them all."""
        if not self._held:
            self.planned = 0
            self.begin("Fitting", total)
            self.planned = total

    def begin(self, title: str, total: int, *, hold: bool = False) -> None:
        """Start a stage of about `total` simulations. With `hold`, the stages that follow are part of it."""
        if not self._held:
            self._title, self._detail, self._held = title, "", hold
            if not self.planned:
                self._total, self._done, self._replayed, self._began = total, 0, 0, time.monotonic()
            self._show()

    def release(self) -> None:
        self._held, self.planned = False, 0

    def update(self, detail: str, remaining: int | None = None, *, held: bool = False) -> None:
        """Say how the stage is going, and how many more simulations it is now expected to take."""
        if held == self._held:
            self._detail = detail
            self._total = self._total if remaining is None or self.planned else self._done + remaining
            self._show()

    def advance(self, simulations: int, *, replayed: bool = False) -> None:
        self._done += simulations
        self._replayed += simulations if replayed else 0
        self._show()

    def say(self, line: str) -> None:
        """A line that stays."""
        if self._enabled and not self._held:
            self._print(line)

    def close(self) -> None:
        if self._bar:
            self._bar.stop()

    def _print(self, line: str) -> None:
        self._printed = time.monotonic()
        print(printable(line), file=sys.stderr, flush=True)

    def _show(self) -> None:
        if self._bar:
            total = max(self._total, self._done)
            self._bar.update(
                self._task,
                description=printable(self._title),
                completed=self._done,
                total=total,
                text=printable(self._text()),
            )
        elif self._enabled and time.monotonic() - self._printed > _LINE_SECONDS:
            self._print(f"{self._title}: {self._text()}")

    def _text(self) -> str:
        parts = [self._detail] if self._detail else [f"{self._done:,} simulations"]
        if self.planned:
            parts = [f"{self._done:,} of {self.planned:,} simulations", *[self._detail] * bool(self._detail)]
        if (fresh := self._done - self._replayed) > 3 and self._total > self._done:
            seconds = (time.monotonic() - self._began) / fresh * (self._total - self._done)
            parts.append(f"{timedelta(seconds=round(min(seconds, 1e9)))} left")
        return ", ".join(parts)
