"""Fit simulators to data, sweep them, check the fits, and rerun published calibrations."""

from importlib import import_module
from typing import TYPE_CHECKING, Any

from calibration._errors import RunError, StudyError

if TYPE_CHECKING:
    from calibration._api import (
        ask,
        check,
        compare,
        fit,
        reproduce,
        run_study,
        sensitivity,
        simulate,
        sweep,
        tell,
    )

__all__ = [
    "RunError",
    "StudyError",
    "ask",
    "check",
    "compare",
    "fit",
    "reproduce",
    "run_study",
    "sensitivity",
    "simulate",
    "sweep",
    "tell",
]


def __getattr__(name: str) -> Any:
    """Imports on first use, which keeps `hearthfit --help` and the start of each worker quick."""
    if name in __all__:
        return getattr(import_module("calibration._api"), name)
    raise AttributeError(f"module 'calibration' has no attribute '{name}'")


def __dir__() -> list[str]:
    return __all__
