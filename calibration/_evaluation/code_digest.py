"""A digest of hearthfit's own code, so that scores and built-in models of one version never answer for another."""

import functools
import hashlib
from pathlib import Path

_ROOT = Path(__file__).parents[2]
_SIMULATING = (
    "targets",
    "simulators",
    *(f"calibration/{part}" for part in ("_evaluation", "_fitters", "_commands", "_papers")),
)


@functools.cache
def our_code() -> str:
    """The parts of hearthfit that decide what a simulation gives back."""
    digest = hashlib.sha256()
    for part in _SIMULATING:
        for file in sorted((_ROOT / part).rglob("*"), key=Path.as_posix):
            if file.suffix in (".py", ".csv", ".toml") and not file.name.startswith("."):
                digest.update(file.read_bytes().replace(b"\r\n", b"\n") + b"\0")
    return digest.hexdigest()[:16]
