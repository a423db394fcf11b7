"""SciPy's optimisers round differently on several BLAS threads than on one, which would tie a fit to its machine."""

import contextlib
import functools
import threading
from collections.abc import Iterator
from typing import Any

_lock, _limit, _users = threading.Lock(), contextlib.ExitStack(), set[object]()


@functools.cache
def _libraries() -> Any:
    import scipy.linalg  # noqa: F401 - only a library that is loaded can be limited
    from threadpoolctl import ThreadpoolController

    return ThreadpoolController()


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
