"""Keeps a threaded server from holding on to the memory of requests that have ended."""

import ctypes
import platform

M_TRIM_THRESHOLD, M_MMAP_THRESHOLD, M_ARENA_MAX = -1, -3, -8
LARGE_BYTES = 2**22


def share_freed_memory() -> None:
    """Have all threads allocate from one heap, and give large arrays back to the system as soon as they are freed.

    glibc would keep a heap for each thread, so the arrays of a large run would stay behind in each thread that read it.
    Call this before the threads start.
    """
    if platform.libc_ver()[0] == "glibc":
        for option, value in ((M_ARENA_MAX, 1), (M_MMAP_THRESHOLD, LARGE_BYTES), (M_TRIM_THRESHOLD, 4 * LARGE_BYTES)):
            ctypes.CDLL(None).mallopt(option, value)
