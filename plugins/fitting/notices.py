"""Warnings as values, so that a result can keep them."""

from __future__ import annotations

import threading
import warnings
from collections.abc import Iterator
from contextlib import contextmanager
from typing import Any

_FOR_USERS = (UserWarning, RuntimeWarning)


@contextmanager
def collected_warnings() -> Iterator[list[str]]:
    """Hold back this thread's warnings to the user, and yield the list of their texts."""
    messages: list[str] = []
    thread = threading.get_ident()

    def collect(message: Warning | str, category: type[Warning], *_: Any, **__: Any) -> None:
        if category in _FOR_USERS and threading.get_ident() == thread:
            messages.append(" ".join(str(message).split()))

    with warnings.catch_warnings():
        for category in _FOR_USERS:
            warnings.simplefilter("always", category)
        warnings.showwarning = collect
        yield messages
