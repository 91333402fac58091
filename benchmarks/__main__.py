"""Runs the named benchmarks, or all of them, each in a fresh process. `--short` takes under ten minutes."""

import subprocess
import sys

NAMES = (
    "overhead",
    "epidemic",
    "bangladesh",
    "amish",
    "households",
    "serosurveys",
    "surveys",
    "tempering",
    "series",
    "pooling",
    "accuracy",
    "emulator",
    "hard",
    "reuse",
    "verdicts",
    "residuals",
    "intervals",
    "sensitivity",
    "scale",
    "cluster",
)
SHORT = {
    "overhead": [],
    "epidemic": [],
    "bangladesh": [],
    "households": ["accuracy", "speed"],
    "tempering": [],
}

chosen = SHORT if sys.argv[1:] == ["--short"] else {name: [] for name in sys.argv[1:] or NAMES}
for name, arguments in chosen.items():
    if name not in NAMES:
        sys.exit(f"There is no benchmark '{name}'. Choose from: {', '.join(NAMES)}.")
    print(f"\n== {name} ==", flush=True)
    call = f"from benchmarks.{name} import main; main({arguments or ''})"
    subprocess.run([sys.executable, "-c", call], check=True)
