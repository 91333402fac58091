"""One evaluator's part of the checkpoint: where its requests are filed, and what else it keeps."""

import hashlib
from collections import Counter
from collections.abc import Callable
from dataclasses import replace
from types import FunctionType
from typing import Any

import numpy as np

from calibration._evaluation.chunks import Chunk, Outcome, Recorder
from calibration._evaluation.code_digest import our_code
from calibration._evaluation.provenance import Origin, Provenance
from calibration._evaluation.recorders import OutputRecorder
from calibration._evaluation.replay import rows_to_watch, witnesses_of
from calibration._identity import UNHASHABLE, contents, fingerprint
from simulators._internal import OUR_PACKAGES, Adapter, SourceObject

_WATCH_SPACING = 1.25  # A search makes thousands of requests, so ever fewer of them get witnesses.


class Journal:
    """Without `provenance`, it keeps nothing. What is filed with a recorder is tested by `replay` before it is used."""

    def __init__(
        self,
        provenance: Provenance | None,
        adapter: Adapter,
        label: str,
        replay: Callable[[Chunk, Recorder], Outcome],
    ) -> None:
        self._provenance, self.label, self._replay = provenance, label, replay
        self._origins: dict[Recorder, Origin] = {}
        self._asked: set[str] = set()
        self._requests: Counter[str] = Counter()
        self._watched: Counter[str] = Counter()
        self._hashed: list[tuple[dict[str, Any], dict[str, str]]] = []
        self.distinct = 0
        """How many different simulations have been asked for."""
        if provenance:
            source = adapter.source
            self._built_in = (
                isinstance(source, type | FunctionType) and source.__module__.split(".")[0] in OUR_PACKAGES
            )
            self._simulator = f"{label}: {fingerprint([adapter.name, adapter.definition, adapter.options])}"
            self._contents = self._hash(_parts_of(adapter))

    def __bool__(self) -> bool:
        return self._provenance is not None

    def close(self) -> None:
        """Note which of the user's variables the run itself changed."""
        if self._provenance:
            for values, before in self._hashed:
                after = contents(values)
                names = {name for name in before | after if before.get(name) != after.get(name)}
                self._provenance.written({name for name in names if UNHASHABLE not in after.get(name, "")})

    def finished(self, request: Chunk, recorder: Recorder, stop: int) -> tuple[str, list[Outcome]]:
        """The request's key, and its finished chunks up to row `stop`. The rest is about to be simulated."""
        if not self._provenance:
            return "", []
        digest = _digest(request)
        origin = self._origin(recorder, digest, request)
        key = origin.prefix + digest
        done = self._provenance.checkpoint.load(key, stop)
        rows = sum(part.stop - part.start for part in done)
        if key not in self._asked:  # A search may ask for one point twice.
            self._asked.add(key)
            self.distinct += stop
            self._provenance.reused(origin, key, rows)
        if rows < stop:
            self._provenance.simulating(origin, found_none=not done)
        return key, done

    def watching(self, request: Chunk, recorder: Recorder) -> Chunk:
        """The request, with the rows that are to be witnesses if it is its turn."""
        if not self._provenance:
            return request
        prefix = self._origins[recorder].prefix
        self._requests[prefix] += 1
        if self._requests[prefix] < _WATCH_SPACING * self._watched[prefix]:
            return request
        self._watched[prefix] = self._requests[prefix]
        return replace(request, watched=rows_to_watch(request))

    def save(self, key: str, request: Chunk, recorder: Recorder, outcome: Outcome) -> None:
        if self._provenance:
            prefix = self._origins[recorder].prefix
            for witness in witnesses_of(key.removeprefix(prefix), request, outcome):
                self._provenance.checkpoint.note(f"witness {prefix}", vars(witness))
            self._provenance.checkpoint.save(key, outcome)

    def count_reused(self, name: str, recorder: Recorder, simulations: int) -> None:
        """Count the simulations behind what was kept under this name."""
        if self._provenance:
            self._provenance.reused(self._origins[recorder], self._key(name, recorder), simulations)

    def kept(
        self, name: str, recorder: Recorder | None = None, *, any_version: bool = False
    ) -> list[Outcome]:
        """All that `keep` has filed under this name."""
        if not self._provenance:
            return []
        return self._provenance.checkpoint.load(self._key(name, recorder, any_version), 0)

    def keep(
        self, name: str, outcome: Outcome, recorder: Recorder | None = None, *, any_version: bool = False
    ) -> None:
        """With `any_version`, it outlasts an upgrade of hearthfit."""
        if self._provenance:
            self._provenance.checkpoint.save(self._key(name, recorder, any_version), outcome)

    def origin_of_runs(self) -> Origin:
        """Of the simulator's whole outputs. Raises SetAside if its fingerprint has changed."""
        assert self._provenance
        step = f"{self.label}: whole runs"
        origin = self._provenance.origin(self._simulator, step, self._contents, scored=self._built_in)
        self._provenance.simulating(origin, found_none=False)
        return origin

    def _key(self, name: str, recorder: Recorder | None, any_version: bool = False) -> str:
        assert self._provenance
        if recorder is not None:
            return self._origin(recorder).prefix + name
        code = "" if any_version and not self._built_in else our_code()
        return f"kept-{self._simulator}-{self._provenance.edition(self._simulator)}-{code}{name}"

    def _origin(self, recorder: Recorder, digest: str = "", request: Chunk | None = None) -> Origin:
        """Raises SetAside if what was saved with this recorder no longer holds."""
        assert self._provenance
        if recorder not in self._origins:
            targets = [target.definition for target in getattr(recorder, "targets", ())]
            theirs = self._hash({"a target": targets})
            both = {
                name: self._contents.get(name, "") + theirs.get(name, "") for name in self._contents | theirs
            }
            step = f"{self.label}: {recorder!r} {fingerprint(targets)}"
            plain = isinstance(recorder, OutputRecorder) and not (targets or self._built_in)
            origin = self._origins[recorder] = self._provenance.origin(
                self._simulator, step, both, scored=not plain
            )
            self._provenance.verify(origin, digest, lambda each: self._replay(each.chunk(request), recorder))
        return self._origins[recorder]

    def _hash(self, values: dict[str, Any]) -> dict[str, str]:
        self._hashed.append((values, contents(values)))
        return self._hashed[-1][1]


def _parts_of(adapter: Adapter) -> dict[str, Any]:
    options = {f"the option {name}": value for name, value in adapter.options.items()}
    simulator = adapter.source if isinstance(adapter.source, SourceObject) else adapter.definition
    return {"the simulator": [simulator, adapter.program], **options}


def simulator_contents(adapter: Adapter) -> dict[str, str]:
    """A digest of the simulator, of each of its options, and of each variable that they refer to."""
    return contents(_parts_of(adapter))


def _digest(request: Chunk) -> str:
    """Identifies a request among those of one origin."""
    reducer = getattr(request.reducer, "__name__", None) or repr(request.reducer)
    arrays = (request.streams, *request.columns.values())
    objects = [*request.fixed.values(), *(array.tolist() for array in arrays if array.dtype.kind == "O")]
    named = request.family, request.batched, [*request.columns, *request.fixed], reducer
    digest = hashlib.sha256(repr((named, objects and contents({"": objects}, files=False))).encode())
    for array in arrays:
        if array.dtype.kind != "O":
            digest.update(np.ascontiguousarray(array).view(np.uint8).data)
    return digest.hexdigest()[:24]
