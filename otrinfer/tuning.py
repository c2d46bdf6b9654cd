"""Settings of numpy and the C library that suit arrays of a few megabytes."""

from collections.abc import Iterator
from contextlib import contextmanager
from functools import cache

import numpy as np

# numpy copies an operand that is broadcast along an axis shorter than its buffer.
_BUFFER = 512


@cache
def _keep_freed_memory() -> None:
    """Stop glibc from returning each batch's arrays to the system, which costs a quarter more time.

    Its threshold for doing so rises to the size of the largest block freed, up to 32 MB.
    """
    np.empty(31 * 2**20, dtype=np.uint8)


@contextmanager
def tuned_for_batches() -> Iterator[None]:
    """The buffer is this thread's alone, and is put back."""
    _keep_freed_memory()
    before = np.setbufsize(_BUFFER)
    try:
        yield
    finally:
        np.setbufsize(before)
