"""Finds swept parameters that change nothing, as a misspelt or an overridden one does."""

import numpy as np
import pandas as pd

from calibration._commands.sweep.layout import Design
from targets._internal import Check, noted


class Inert:
    """Replicates are paired, so points that differ only in such a parameter have exactly the same outputs."""

    def __init__(self, design: Design) -> None:
        self._design = design
        self._digests = np.zeros(design.count, np.uint64)

    def add(self, given: pd.DataFrame, outputs: np.ndarray) -> None:
        runs = pd.DataFrame(np.column_stack([given["replicate"], outputs]))
        np.add.at(self._digests, given["point"], pd.util.hash_pandas_object(runs, index=False).to_numpy())

    def checks(self) -> list[Check]:
        levels = {
            name: pd.util.hash_array(
                np.array(list(map(repr, values)), object) if values.dtype == object else values
            )
            for name, values in self._design.points.items()
        }
        # An odd factor for each, so that two parameters cannot trade values unseen.
        levels = {name: each * np.uint64(2 * at + 1) for at, (name, each) in enumerate(levels.items())}
        whole = sum(levels.values(), np.zeros_like(self._digests))
        names = [name for name, own in levels.items() if self._changes_nothing(own, whole - own)]
        if not names:
            return []
        return noted(
            "inert-parameter",
            "model",
            f"Changing {', '.join(names)} changed nothing: with the rest held, every output that the sweep keeps came "
            "out exactly the same. If that is a surprise, check that the model uses each under that name.",
        )

    def _changes_nothing(self, own: np.ndarray, others: np.ndarray) -> bool:
        """A Latin hypercube has no two points that share the others, so there it shows only if nothing matters."""
        if (self._digests == self._digests[0]).all():
            return bool((own != own[0]).any())
        order = np.argsort(others, kind="stable")
        pairs = (np.diff(others[order]) == 0) & (np.diff(own[order]) != 0)
        return bool(pairs.any() and not np.diff(self._digests[order])[pairs].any())
