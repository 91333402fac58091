"""One evaluator's part of the checkpoint: where its requests are filed, and what else it keeps."""

import hashlib

import numpy as np

from calibration._evaluation.checkpoint import Checkpoint
from calibration._evaluation.chunks import Chunk, Outcome, Recorder
from calibration._evaluation.code_digest import code_of, our_code
from calibration._evaluation.provenance import Origin, Provenance
from simulators._internal import Adapter


class Journal:
    """Without a checkpoint, it keeps nothing. Whatever is filed with a recorder holds for that recorder's code too."""

    def __init__(
        self, checkpoint: Checkpoint | None, provenance: Provenance | None, adapter: Adapter, label: str
    ) -> None:
        self._checkpoint, self._provenance, self.label = checkpoint, provenance, label
        self._name = adapter.name
        self._code = code_of([adapter.definition, adapter.source, adapter.options]) if checkpoint else ""
        self._origins: dict[Recorder, Origin] = {}
        self._asked: set[str] = set()
        self.distinct = 0
        """How many different simulations have been asked for."""

    def __bool__(self) -> bool:
        return self._checkpoint is not None

    def finished(self, request: Chunk, recorder: Recorder, stop: int) -> tuple[str, list[Outcome]]:
        """The request's key, and its finished chunks up to row `stop`. The rest is about to be simulated."""
        if not self._checkpoint or not self._provenance:
            return "", []
        key = self._key(self._digest(request), recorder)
        done = self._checkpoint.load(key, stop)
        rows = sum(part.stop - part.start for part in done)
        if key not in self._asked:  # A search may ask for one point twice.
            self._asked.add(key)
            self.distinct += stop
            self.count_reused(recorder, rows)
        if rows < stop:
            self._provenance.simulating(self._origins[recorder], found_none=not done)
        return key, done

    def save(self, key: str, outcome: Outcome) -> None:
        if self._checkpoint:
            self._checkpoint.save(key, outcome)

    def count_reused(self, recorder: Recorder, simulations: int) -> None:
        if self._provenance and simulations:
            self._provenance.reused(self._origins[recorder], simulations)

    def kept(self, name: str, recorder: Recorder | None = None) -> list[Outcome]:
        """All that `keep` has filed under this name."""
        return self._checkpoint.load(self._key(name, recorder), 0) if self._checkpoint else []

    def keep(self, name: str, outcome: Outcome, recorder: Recorder | None = None) -> None:
        self.save(self._key(name, recorder), outcome)

    def _key(self, name: str, recorder: Recorder | None) -> str:
        if recorder is None or not self._provenance:
            return f"kept-{self._code}{our_code()}{name}"
        if recorder not in self._origins:
            # The targets' data and settings, among them any functions of the user's.
            theirs = code_of([target.definition for target in getattr(recorder, "targets", ())])
            self._origins[recorder] = self._provenance.origin(
                f"{self.label}: {recorder!r}", self._code + theirs
            )
        return self._provenance.prefix(self._origins[recorder]) + name

    def _digest(self, request: Chunk) -> str:
        """Identifies a request within one study, whose files the checkpoint vouches for."""
        reducer = getattr(request.reducer, "__name__", None) or repr(request.reducer)
        named = (request.family, request.batched, list(request.columns), request.fixed, reducer)
        digest = hashlib.sha256(repr((self._name, *named)).encode())
        for array in (request.streams, *request.columns.values()):
            digest.update(
                repr(array.tolist()).encode()
                if array.dtype.kind == "O"
                else np.ascontiguousarray(array).view(np.uint8).data
            )
        return digest.hexdigest()[:24]
