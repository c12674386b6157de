"""Give freed memory back to the system, which matters only in a large city."""

import ctypes
import platform


def release_freed_memory() -> None:
    """Release what Arrow and the C library keep for later use after large tables are freed."""
    import pyarrow as pa

    pa.default_memory_pool().release_unused()
    if platform.libc_ver()[0] == "glibc":
        ctypes.CDLL(None).malloc_trim(0)
