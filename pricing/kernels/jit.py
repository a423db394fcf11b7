"""How kernels are compiled and cached.

numba's own cache goes stale when a callee in another file changes, writes without a lock, and is tied to the path of
one install. So ours is a folder named by a hash of all kernel sources, wherever we can write, with a file for a kernel.
"""

import contextlib
import functools
import hashlib
import importlib
import itertools
import logging
import os
import pickle
import pkgutil
import sys
import tempfile
import threading
from collections.abc import Callable, Iterable
from pathlib import Path
from typing import Annotated, Any, Generic, ParamSpec, TypeVar, cast, get_type_hints

import filelock
import llvmlite.binding as llvm
import numba
import numpy as np
import platformdirs
from numba.core import codegen, compiler, serialize
from numba.core.compiler_lock import global_compiler_lock
from numpy.typing import NDArray

# A kernel's annotations are its one compiled signature. Arrays must be contiguous and writable.
Vector = Annotated[NDArray[np.float64], numba.float64[::1]]
Matrix = Annotated[NDArray[np.float64], numba.float64[:, ::1]]
Stack = Annotated[NDArray[np.float64], numba.float64[:, :, ::1]]
Indices = Annotated[NDArray[np.int64], numba.int64[::1]]

# Kernels allocate nothing. Without the runtime they also count no references, which threads would contend for.
_OPTIONS = {"error_model": "numpy", "fastmath": {"contract"}, "_nrt": False, "no_cfunc_wrapper": True}

_PRICING, _HOLDING_KERNELS = Path(__file__).parents[1], ("kernels", "models")
_CHECKSUM_BYTES = hashlib.sha256().digest_size

P = ParamSpec("P")
R = TypeVar("R")
log = logging.getLogger(__name__)
_compiling = threading.Lock()


def inline(function: Callable[P, R]) -> Callable[P, R]:
    """A small function that kernels call, compiled into each of them."""
    return cast(Callable[P, R], numba.njit(forceinline=True, no_cpython_wrapper=True, **_OPTIONS)(function))


def subroutine(function: Callable[P, R]) -> Callable[P, R]:
    """A larger function that kernels call. Where there are several calls, it compiles faster than `inline`."""
    return cast(Callable[P, R], numba.njit(no_cpython_wrapper=True, **_OPTIONS)(function))


class Kernel(Generic[P, R]):
    """An entry point from Python. It releases the GIL, and is compiled or loaded at its first call."""

    def __init__(self, function: Callable[P, R]) -> None:
        self.function = function
        self.name = f"{function.__module__.rpartition('.')[2]}.{function.__name__}"
        self._compiled: Callable[P, R] | None = None

    def __call__(self, *args: P.args, **kwargs: P.kwargs) -> R:
        return (self._compiled or self._load())(*args, **kwargs)

    @functools.cached_property
    def address(self) -> int:
        """Of the machine code, in numba's calling convention. A kernel that is handed it can still be cached."""
        compiled = _only_overload(self._load())
        return int(compiled.library.get_pointer_to_function(compiled.fndesc.llvm_func_name))

    @functools.cached_property
    def unchecked(self) -> Callable[P, R]:
        """The kernel without the microseconds that numba takes to check the types of tuples and arrays."""
        return cast(Callable[P, R], _only_overload(self._load()).entry_point)

    def compile(self) -> Any:
        """Compile the kernel afresh, and give numba's dispatcher for it."""
        hints = get_type_hints(self.function, include_extras=True)
        dispatcher = self._dispatcher()
        dispatcher.compile(tuple(_numba_type(hint) for name, hint in hints.items() if name != "return"))
        dispatcher.disable_compile()
        return dispatcher

    def _dispatcher(self) -> Any:
        return numba.njit(nogil=True, pipeline_class=_Compiler, **_OPTIONS)(self.function)

    def _load(self) -> Callable[P, R]:
        with _compiling:
            if self._compiled is None:
                if not (folder := cache_folder()):
                    _warn_of_no_folder()
                self._compiled = self._through_cache(folder) if folder else self._compile_aloud()
            return self._compiled

    def _compile_aloud(self) -> Any:
        log.info("compiling %s (first use on this machine)", self.name)
        return self.compile()

    def _through_cache(self, folder: Path) -> Any:
        dispatcher, compiled = self._dispatcher(), None
        # The kernel's own file counts too, as it may be outside the folders that the cache is named by.
        variant = self.function.__module__, dispatcher.targetctx.codegen().magic_tuple(), sys.implementation.cache_tag
        source = Path(self.function.__code__.co_filename)
        file = folder / f"{self.name}-{_digest(filter(Path.is_file, [source]), salt=repr(variant))}.kernel"
        if _restore(dispatcher, file):
            return dispatcher
        with contextlib.suppress(OSError), filelock.FileLock(file.with_suffix(".lock")):
            if _restore(dispatcher, file):  # another process compiled it while this one waited
                return dispatcher
            compiled = self._compile_aloud()
            _keep(compiled, file)
            return compiled
        log.warning("%s cannot be kept in %s, so each run compiles it again: is the disk full?", self.name, folder)
        return compiled or self._compile_aloud()


kernel = Kernel


def load_all() -> None:
    """Compile or load every kernel now, as a worker does before it takes work."""
    packages = (pkgutil.walk_packages([str(_PRICING / name)], f"pricing.{name}.") for name in _HOLDING_KERNELS)
    for module in itertools.chain(*packages):
        for value in vars(importlib.import_module(module.name)).values():
            if isinstance(value, Kernel):
                value._load()


class _Library(codegen.JITCodeLibrary):  # type: ignore[misc]
    """The machine code of a kernel that calls only its own copies of its subroutines.

    Each copy is optimised again with its kernel, and may fuse other multiplications than the rest. Left public, they
    would all give way to the first one in the process, and so the last digits would depend on what had run before.
    """

    def _optimize_final_module(self) -> None:
        super()._optimize_final_module()
        for function in self.get_defined_functions():
            if function.linkage == llvm.Linkage.linkonce_odr:
                function.linkage = llvm.Linkage.internal


class _Compiler(compiler.Compiler):  # type: ignore[misc]
    """numba's compiler, writing into a `_Library`."""

    def __init__(self, typing_context: Any, target_context: Any, _: None, *others: Any) -> None:
        library = _Library(target_context.codegen(), "kernel")
        library.enable_object_caching()
        super().__init__(typing_context, target_context, library, *others)


def _only_overload(dispatcher: Any) -> Any:
    (compiled,) = dispatcher.overloads.values()
    return compiled


def _keep(dispatcher: Any, file: Path) -> None:
    """Write a compiled kernel after its checksum."""
    compiled = _only_overload(dispatcher)
    if not compiled.library.has_dynamic_globals:  # which are addresses in this process
        with global_compiler_lock:
            content = serialize.dumps(compiled._reduce())
        file.write_bytes(hashlib.sha256(content).digest() + content)


def _restore(dispatcher: Any, file: Path) -> bool:
    """Load a kept kernel, unless it is damaged or half written: such machine code would load without complaint."""
    try:
        kept = file.read_bytes()
    except OSError:
        return False
    checksum, content = kept[:_CHECKSUM_BYTES], kept[_CHECKSUM_BYTES:]
    if checksum != hashlib.sha256(content).digest():
        return False
    with global_compiler_lock:
        dispatcher.add_overload(compiler.CompileResult._rebuild(dispatcher.targetctx, *pickle.loads(content)))
    dispatcher.disable_compile()
    return True


def _numba_type(hint: Any) -> Any:
    if hasattr(hint, "__metadata__"):
        return hint.__metadata__[0]
    if hasattr(hint, "_fields"):
        fields = [_numba_type(field) for field in get_type_hints(hint, include_extras=True).values()]
        return numba.types.BaseTuple.from_types(fields, hint)
    return {float: numba.float64, int: numba.int64, bool: numba.boolean}[hint]


def _digest(files: Iterable[Path], salt: str) -> str:
    digest = hashlib.sha256(salt.encode())
    for file in sorted(files):
        digest.update(file.read_bytes())
    return digest.hexdigest()[:16]


def sources_hash() -> str:
    sources = (file for name in _HOLDING_KERNELS for file in (_PRICING / name).rglob("*.py"))
    return _digest(sources, salt=f"{numba.__version__} {llvm.llvm_version_info}")


@functools.cache
def cache_folder() -> Path | None:
    """The first place that takes a file, or None: kernels are then compiled in every process."""
    chosen = os.environ.get("CLOSEBELL_CACHE_DIR") or os.environ.get("NUMBA_CACHE_DIR")
    for root in filter(None, (chosen, platformdirs.user_cache_dir("closebell"))):
        folder = Path(root) / f"kernels-{sources_hash()}"
        with contextlib.suppress(OSError):
            folder.mkdir(parents=True, exist_ok=True)
            tempfile.TemporaryFile(dir=folder).close()
            return folder
    return None


@functools.cache
def _warn_of_no_folder() -> None:
    log.warning("no writable folder for compiled kernels, so each run compiles them again: set CLOSEBELL_CACHE_DIR")
