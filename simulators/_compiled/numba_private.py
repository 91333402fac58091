"""Every use of numba's private interfaces. tests/test_private_interfaces.py fails if one changes."""

import contextlib
import glob
import sys
from collections.abc import Callable
from functools import cache, cached_property
from importlib import import_module
from pathlib import Path
from typing import Any

from llvmlite.ir import FunctionType, VoidType
from numba import types
from numba.core import caching, cgutils, compiler, compiler_machinery, event, ir, typed_passes
from numba.core.imputils import lower_getattr_generic
from numba.core.typing.templates import AttributeTemplate, infer_getattr
from numba.extending import intrinsic, models, register_model

_helperlib = import_module("numba._helperlib")

NO_REFERENCE_COUNTS = {"_nrt": False}
NO_WRAPPERS = {"no_cpython_wrapper": True, "no_cfunc_wrapper": True}


def seed_generators(numpy_seed: int, python_seed: int) -> None:
    """Seed what `np.random` and `random` mean inside compiled code."""
    _helperlib.rnd_seed(_helperlib.rnd_get_np_state_ptr(), numpy_seed)
    _helperlib.rnd_seed(_helperlib.rnd_get_py_state_ptr(), python_seed)


def cache_on_disk(dispatcher: Any, digest: Callable[[], str]) -> None:
    """Cache a kernel under its digest. Nothing touches the disk until the kernel is first called."""
    if hasattr(dispatcher, "py_func"):  # It is the plain function under NUMBA_DISABLE_JIT.
        dispatcher._cache = _DigestCache(dispatcher.py_func, digest)


class _DigestCache(caching.NullCache):
    """A disk cache with the digest in its file names, since numba unpickles an index before checking its stamp."""

    def __init__(self, function: Any, digest: Callable[[], str]) -> None:
        self._function, self._digest = function, digest

    @cached_property
    def _disk(self) -> Any:
        try:
            disk = caching.FunctionCache(self._function)
        except RuntimeError:  # No folder can be written.
            return None
        self._stem = disk._impl.filename_base.rpartition("-")[0]
        self._name = f"{disk._impl.filename_base}.{self._digest()}"
        disk._cache_file = caching.IndexDataCacheFile(disk.cache_path, self._name, self._name)
        return disk

    def load_overload(self, signature: Any, context: Any) -> Any:
        if self._disk is None:
            _say(_IN_MEMORY)
            return None
        return self._disk.load_overload(signature, context)

    def save_overload(self, signature: Any, compiled: Any) -> None:
        if self._disk is None:
            return
        try:
            self._disk.save_overload(signature, compiled)
        except OSError:
            _say(_IN_MEMORY)
            return
        python = f"py{sys.version_info.major}{sys.version_info.minor}"
        for file in Path(self._disk.cache_path).glob(f"{glob.escape(self._stem)}-*.{python}*.nb[ci]"):
            if not file.name.startswith(self._name):
                with contextlib.suppress(OSError):
                    file.unlink()


_IN_MEMORY = (
    "No folder for compiled code can be written, so each process compiles the model in memory. "
    "Set NUMBA_CACHE_DIR to a folder that can be, to compile it only once."
)


@cache
def _say(notice: str) -> None:
    print(notice, file=sys.stderr)


class _CompilationNotice(event.Listener):
    """Says why the first run of a model pauses."""

    def on_start(self, started: Any) -> None:
        dispatcher = started.data["dispatcher"]
        package, _, rest = dispatcher.py_func.__module__.partition(".")
        if package == "simulators" and getattr(getattr(dispatcher, "_cache", None), "_disk", None):
            _say(f"Compiling part of the {rest.partition('.')[0]} model. Later runs find it cached.")

    def on_end(self, ended: Any) -> None:
        """Nothing to say."""


class _AroundCompiling(event.Listener):
    def __init__(self, before: Callable[[], None], after: Callable[[], None]) -> None:
        self._before, self._after, self._depth = before, after, 0

    def on_start(self, started: Any) -> None:
        self._depth += 1
        self._before()

    def on_end(self, ended: Any) -> None:
        self._depth -= 1
        if not self._depth:
            self._after()


@cache
def around_compiling(before: Callable[[], None], after: Callable[[], None]) -> None:
    """Call these whenever numba compiles a function, or loads one from its cache."""
    event.register("numba:compiler_lock", _AroundCompiling(before, after))


event.register("numba:compile", _CompilationNotice())


class _Reference(types.Type):
    def __init__(self, target: Any) -> None:
        self.target = target
        super().__init__(f"Reference({target.instance_class.__name__})")

    @property
    def key(self) -> Any:
        return self.target


@register_model(_Reference)
class _Pointer(models.PrimitiveModel):
    def __init__(self, manager: Any, reference: _Reference) -> None:
        super().__init__(manager, reference, manager.lookup(reference.target).get_value_type().as_pointer())


@infer_getattr
class _FieldTypes(AttributeTemplate):
    key = _Reference

    def generic_resolve(self, reference: _Reference, name: str) -> Any:
        return dict(zip(reference.target.fields, reference.target, strict=True)).get(name)


@lower_getattr_generic(_Reference)
def _load_field(context: Any, builder: Any, reference: _Reference, pointer: Any, name: str) -> Any:
    position = reference.target.fields.index(name)
    field = builder.load(cgutils.gep_inbounds(builder, pointer, 0, position))
    if context.enable_nrt:
        context.nrt.incref(builder, reference.target[position], field)
    return field


@intrinsic
def by_reference(_typing: Any, target: Any = None) -> Any:
    """A named tuple of arrays as one pointer, which reads just like it, and lasts as long as the kernel.

    numba passes a tuple by value, seven words for each array. For a large one that makes every call slow.
    """

    def store(_context: Any, builder: Any, _signature: Any, values: Any) -> Any:
        return cgutils.alloca_once_value(builder, values[0])

    return _Reference(target)(target), store


@intrinsic
def prefetch(_typing: Any, array: Any = None, index: Any = None) -> Any:
    """Ask the processor to fetch an element into its cache. It changes nothing, whatever the index."""

    def fetch(context: Any, builder: Any, signature: Any, values: Any) -> Any:
        data = context.make_array(signature.args[0])(context, builder, values[0]).data
        address = builder.bitcast(builder.gep(data, [values[1]]), cgutils.voidptr_t)
        arguments = [address, *map(cgutils.int32_t, (0, 3, 1))]  # To read, into the nearest cache, as data.
        kind = FunctionType(VoidType(), [each.type for each in arguments])
        builder.call(cgutils.get_or_insert_function(builder.module, kind, "llvm.prefetch.p0"), arguments)
        return context.get_dummy_value()

    return types.none(array, types.intp), fetch


@compiler_machinery.register_pass(mutates_CFG=False, analysis_only=False)
class _UnsignIndices(compiler_machinery.FunctionPass):
    _name = "hearthfit_unsign_indices"

    def __init__(self) -> None:
        super().__init__()

    def run_pass(self, state: Any) -> bool:
        for node, signature in list(state.calltypes.items()):
            indexes = isinstance(node, ir.SetItem) or (isinstance(node, ir.Expr) and node.op == "getitem")
            if indexes and signature and isinstance(signature.args[0], types.Array):
                array, index, *value = signature.args
                del state.calltypes[node]
                state.calltypes[node] = signature.replace(args=(array, _unsigned(index), *value))
        return True


def _unsigned(index: Any) -> Any:
    if isinstance(index, types.BaseTuple):
        return types.BaseTuple.from_types([_unsigned(each) for each in index])
    return types.uintp if isinstance(index, types.Integer) else index


class _UnsignedIndices(compiler.CompilerBase):
    """numba's compiler, less its test of each index for a negative value. A literal `[-1]` keeps its meaning."""

    def define_pipelines(self) -> list[Any]:
        pipeline = compiler.DefaultPassBuilder.define_nopython_pipeline(self.state)
        pipeline.add_pass_after(_UnsignIndices, typed_passes.NoPythonSupportedFeatureValidation)
        pipeline.finalize()
        return [pipeline]


NO_NEGATIVE_INDICES = {"pipeline_class": _UnsignedIndices}
