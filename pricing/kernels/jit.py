"""How kernels are compiled and cached.

numba's own cache goes stale when a callee in another file changes, writes without a lock, and fails on a read-only
install. So the cache lives in a folder named by a hash of all kernel sources, under a file lock, wherever we can write.
"""

import contextlib
import functools
import hashlib
import importlib
import itertools
import logging
import os
import pkgutil
import tempfile
import threading
from collections.abc import Callable, Iterable, Iterator
from pathlib import Path
from typing import Annotated, Any, Generic, ParamSpec, TypeVar, cast, get_type_hints

import filelock
import numba
import numpy as np
import platformdirs
from numba.core import event
from numpy.typing import NDArray

# A kernel's annotations are its one compiled signature. Arrays must be contiguous and writable.
Vector = Annotated[NDArray[np.float64], numba.float64[::1]]
Matrix = Annotated[NDArray[np.float64], numba.float64[:, ::1]]
Stack = Annotated[NDArray[np.float64], numba.float64[:, :, ::1]]
Indices = Annotated[NDArray[np.int64], numba.int64[::1]]

# Kernels allocate nothing. Without the runtime they also count no references, which threads would contend for.
_OPTIONS = {"error_model": "numpy", "fastmath": {"contract"}, "_nrt": False, "no_cfunc_wrapper": True}

_PRICING, _HOLDING_KERNELS = Path(__file__).parents[1], ("kernels", "models")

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
        (compiled,) = cast(Any, self._load()).overloads.values()
        return int(compiled.library.get_pointer_to_function(compiled.fndesc.llvm_func_name))

    def compile(self, cache: bool = False) -> Any:
        hints = get_type_hints(self.function, include_extras=True)
        signature = tuple(_numba_type(hint) for name, hint in hints.items() if name != "return")
        dispatcher = numba.njit(nogil=True, cache=cache, **_OPTIONS)(self.function)
        # numba readies its whole compiler before it loads, which takes as long as a small job. Ours need none of it.
        with contextlib.suppress(AttributeError):
            dispatcher._cache.load_overload = dispatcher._cache._load_overload
        with event.install_listener("numba:compile", _Announcer(self)):
            dispatcher.compile(signature)
        dispatcher.disable_compile()
        return dispatcher

    def _load(self) -> Callable[P, R]:
        with _compiling:
            if self._compiled is None:
                self._compiled = self._through_cache() or self.compile()
            return self._compiled

    def _through_cache(self) -> Any:
        folder = cache_folder()
        if folder is None:
            return None
        with contextlib.suppress(OSError), filelock.FileLock(folder / f"{self.name}.lock"), _numba_caching_in(folder):
            # Damaged machine code would load without complaint, so nothing is read that does not match its checksum.
            seal, pattern = folder / f"{self.name}.sha256", f"*/{self.name}-*"
            sealed = seal.read_bytes() if seal.exists() else b""
            if sealed != _digest(folder.glob(pattern)).encode():
                for file in folder.glob(pattern):
                    file.unlink()
            compiled = self.compile(cache=True)
            if sealed != (fresh := _digest(folder.glob(pattern)).encode()):
                seal.write_bytes(fresh)
            return compiled
        log.warning("%s cannot be kept in %s, so each run compiles it again: is the disk full?", self.name, folder)
        return None


kernel = Kernel


def load_all() -> None:
    """Compile or load every kernel now, as a worker does before it takes work."""
    packages = (pkgutil.walk_packages([str(_PRICING / name)], f"pricing.{name}.") for name in _HOLDING_KERNELS)
    for module in itertools.chain(*packages):
        for value in vars(importlib.import_module(module.name)).values():
            if isinstance(value, Kernel):
                value._load()


class _Announcer(event.Listener):  # type: ignore[misc]
    """Says so when a kernel is really compiled, as against loaded from the cache."""

    def __init__(self, subject: Kernel[..., Any]) -> None:
        self.subject = subject

    def on_start(self, started: Any) -> None:
        if started.data["dispatcher"].py_func is self.subject.function:
            log.info("compiling %s (first use on this machine)", self.subject.name)

    def on_end(self, ended: Any) -> None:
        pass


def _numba_type(hint: Any) -> Any:
    if hasattr(hint, "__metadata__"):
        return hint.__metadata__[0]
    if hasattr(hint, "_fields"):
        fields = [_numba_type(field) for field in get_type_hints(hint, include_extras=True).values()]
        return numba.types.BaseTuple.from_types(fields, hint)
    return {float: numba.float64, int: numba.int64, bool: numba.boolean}[hint]


@contextlib.contextmanager
def _numba_caching_in(folder: Path) -> Iterator[None]:
    before, numba.config.CACHE_DIR = numba.config.CACHE_DIR, str(folder)
    try:
        yield
    finally:
        numba.config.CACHE_DIR = before


def _digest(files: Iterable[Path], salt: str = "") -> str:
    digest = hashlib.sha256(salt.encode())
    for file in sorted(files):
        digest.update(file.read_bytes())
    return digest.hexdigest()


def sources_hash() -> str:
    sources = (file for name in _HOLDING_KERNELS for file in (_PRICING / name).rglob("*.py"))
    return _digest(sources, salt=numba.__version__)[:16]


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
    log.warning("no writable folder for compiled kernels, so each run compiles them again: set CLOSEBELL_CACHE_DIR")
    return None
