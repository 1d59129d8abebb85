"""Keeping the linear algebra on one thread."""

from contextlib import AbstractContextManager
from functools import cache
from typing import cast

from threadpoolctl import ThreadpoolController


@cache
def _thread_pools() -> ThreadpoolController:
    return ThreadpoolController()


def one_thread() -> AbstractContextManager[object]:
    """Threads only slow down matrices this small, and would make the last digits depend on their number."""
    return cast(AbstractContextManager[object], _thread_pools().limit(limits=1, user_api="blas"))
