"""Packs simulators and targets for workers, with the files they need if the workers share no folder."""

import contextlib
import io
import os
import pickle
import sys
import tempfile
import uuid
from collections.abc import Iterator
from dataclasses import dataclass, replace
from pathlib import Path
from types import FunctionType
from typing import Any, ForwardRef

import cloudpickle

from calibration._errors import StudyError
from simulators._internal import is_users_module, signature_of
from targets._internal import read_bytes

INLINE_BYTES = 20_000

delivered: dict[str, bytes] = {}
"""On a cluster's worker, the content of each payload that has been sent to it."""


@dataclass(frozen=True)
class Payload:
    """A pickled object. A large one travels once, as a file or through `delivered`, and tasks only name it."""

    key: str
    content: bytes | None
    file: str | None = None

    def filled(self) -> "Payload":
        if self.content is not None:
            return self
        return replace(self, content=Path(self.file).read_bytes() if self.file else delivered[self.key])


class _Pickler(cloudpickle.Pickler):
    """Sends as text any annotation that names what was never imported, as it may from Python 3.14 (PEP 649)."""

    def reducer_override(self, item: Any) -> Any:
        if isinstance(item, ForwardRef):
            return str, (item.__forward_arg__,)
        try:
            return super().reducer_override(item)
        except NameError:
            twin = FunctionType(item.__code__, item.__globals__, None, item.__defaults__, item.__closure__)
            for name in ("__name__", "__qualname__", "__module__", "__kwdefaults__", "__dict__"):
                setattr(twin, name, getattr(item, name))
            twin.__annotations__ = {
                name: each.annotation for name, each in signature_of(item).parameters.items()
            }
            return super().reducer_override(twin)


class _Packer(_Pickler):
    """Sends along every file that the object holds a Path to."""

    def persistent_id(self, item: object) -> tuple[str, bytes | None] | None:
        if isinstance(item, Path) and item.is_absolute():
            return str(item), read_bytes(item) if item.is_file() else None
        return None

    def reducer_override(self, item: Any) -> Any:
        if isinstance(item, FunctionType | type) and is_users_module(item.__module__ or ""):
            # A module that is not installed here will not be on a cluster's workers.
            cloudpickle.register_pickle_by_value(sys.modules[item.__module__])
        return super().reducer_override(item)


class _Unpacker(pickle.Unpickler):
    """Lays those files out again under the worker's scratch folder."""

    def persistent_load(self, item: tuple[str, bytes | None]) -> Path:
        original, content = Path(item[0]), item[1]
        path = Path(tempfile.gettempdir(), "files", original.relative_to(original.anchor))
        (path if content is None else path.parent).mkdir(parents=True, exist_ok=True)
        if content is not None:
            path.write_bytes(content)
            path.chmod(0o700)
        return path


@contextlib.contextmanager
def _registry_kept() -> Iterator[None]:
    before = cloudpickle.list_registry_pickle_by_value()
    try:
        yield
    finally:
        for name in cloudpickle.list_registry_pickle_by_value() - before:
            cloudpickle.unregister_pickle_by_value(sys.modules[name])


def pack(item: object, *, remote: bool) -> Payload:
    buffer = io.BytesIO()
    pickle.dump(None if remote else (sys.path, os.fspath(Path.cwd())), buffer)
    try:
        with _registry_kept():
            (_Packer if remote else _Pickler)(buffer).dump(item)
    except (TypeError, ValueError, RuntimeError, NotImplementedError, pickle.PicklingError) as error:
        raise StudyError(
            f"The simulator or a target cannot be sent to a worker: {error}. Create such objects inside "
            "the function, or run with one job and no timeout."
        ) from None
    return Payload(uuid.uuid4().hex, buffer.getvalue())


def unpack(payload: Payload) -> Any:
    assert payload.content is not None
    buffer = io.BytesIO(payload.content)
    if environment := pickle.load(buffer):
        # A worker may have been started earlier, from another folder.
        sys.path[:] = dict.fromkeys([*environment[0], *sys.path])
        os.chdir(environment[1])
    return _Unpacker(buffer).load()
