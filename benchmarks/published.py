"""Keeps a full run of `reproduce all` in results/published: `python -m benchmarks.published RUN`."""

import json
import re
import shutil
import sys
from pathlib import Path

import pandas as pd

from results import open_run
from results._csv import read_csv
from results._reproduction import counts
from results._scorecard import NULL, OURS
from results._summary_tables import number

ROOT = Path(__file__).parents[1]
KEPT = ROOT / "results" / "published"
_FIGURES = {"stamford-hill": "Table 2:", "matlab": "Shedding in the eight", "amish": "Where outbreaks reach"}
# Each line of the README's table: its name there, and its study and sort of row in the counts.
_HEADLINES = {
    "Matlab: simulated results": ("matlab", "simulated results"),
    "Matlab: refitted parameters, well determined": ("matlab", "well determined parameters"),
    "Matlab: refitted parameters, loosely determined": ("matlab", "loosely determined parameters"),
    "Matlab: the trial's shedding, to which it was fitted": (
        "matlab",
        "figures used for tuning (the trial's shedding)",
    ),
    "Stamford Hill: figures in the paper's tables": ("stamford-hill", "simulated results"),
    "Stamford Hill: changes between scenarios": ("stamford-hill", "changes between scenarios"),
    "The Amish, as printed": ("amish", "simulated results (as printed)"),
    "The Amish, reconstructed": ("amish", "simulated results (reconstructed)"),
}


def pages() -> dict[Path, str]:
    """The two pages that quote the kept scorecard, with their tables of counts worked out from it."""
    every = counts(read_csv(KEPT / "scorecard.csv"))
    main = every.set_index(["study", "compared"]).loc[list(_HEADLINES.values())]
    main.insert(0, "compared with the paper", list(_HEADLINES))
    return {
        page: _with_table(page, table)
        for page, table in ((KEPT / "README.md", every), (ROOT / "README.md", main))
    }


def _with_table(page: Path, table: pd.DataFrame) -> str:
    rows = [
        [name.capitalize() for name in table],
        *(map(number, row) for row in table.to_numpy(dtype=object)),
    ]
    lines = [f"| {' | '.join(row)} |\n" for row in rows]
    lines.insert(1, "|---" * len(table.columns) + "|\n")
    old = rf"^\|.* {OURS} \| {NULL} \|\n(\|.*\n)*"
    text, found = re.subn(
        old, "".join(lines), page.read_text(encoding="utf-8"), flags=re.MULTILINE | re.IGNORECASE
    )
    if found != 1:
        raise SystemExit(
            f"{page} must have one table whose last columns are '{OURS}' and '{NULL}'. It has {found}."
        )
    return text


def keep(run: Path) -> None:
    result = open_run(run)
    if result.info.get("rerun") != "hearthfit reproduce all --seed 1":
        raise SystemExit(f"{run} is not a run of `hearthfit reproduce all --seed 1` at the published size.")
    shutil.copyfile(run / "scorecard.csv", KEPT / "scorecard.csv")
    open_run(run / "tecumseh").plot().savefig(KEPT / "tecumseh.png", dpi=120, metadata={"Software": None})
    for study, title in _FIGURES.items():
        sections = json.loads((run / study / "sections.json").read_bytes())
        (name,) = (section["figure"] for section in sections if section["title"].startswith(title))
        shutil.copyfile(run / study / "figures" / f"{name}.png", KEPT / f"{study}.png")
    for page, text in pages().items():
        page.write_text(text, encoding="utf-8")
    print("Kept. Name these versions in results/published/README.md:", result.info["versions"])


if __name__ == "__main__":
    keep(Path(sys.argv[1]))
