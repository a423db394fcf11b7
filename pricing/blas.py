"""SciPy's optimisers round differently on several BLAS threads than on one, which would tie a fit to its machine."""

import contextlib
import functools
import threading
from collections.abc import Iterator
from typing import Any

from pricing.models.kluge import KLUGE
from pricing.models.model import Model

_lock, _limit, _users = threading.Lock(), contextlib.ExitStack(), set[object]()


@functools.cache
def _libraries() -> Any:
    import scipy.linalg  # noqa: F401 - only a library that is loaded can be limited
    from threadpoolctl import ThreadpoolController

    return ThreadpoolController()


def steady_for(model: Model) -> contextlib.AbstractContextManager[None]:
    """Of the prices, only those on Kluge's grid use BLAS; the others are spared loading it."""
    return one_blas_thread() if model is KLUGE else contextlib.nullcontext()


@contextlib.contextmanager
def one_blas_thread() -> Iterator[None]:
    """The limit is the whole process's, which may be a user's, so it ends with the last task that needs it."""
    with _lock:
        if not _users:
            _limit.enter_context(_libraries().limit(limits=1, user_api="blas"))
        _users.add(user := object())
    try:
        yield
    finally:
        with _lock:
            _users.remove(user)
            if not _users:
                _limit.close()
