"""Making NumPy's temporary arrays cheap."""

from parladdr.kernels import _native


def keep_freed_memory() -> None:
    """Tell glibc to reuse freed blocks, for the rest of the process. With another C library this does nothing.

    By default it hands each large array back to the system, and faulting the next one's pages in takes longer than
    the sparse product that fills them.
    """
    _native.keep_freed_memory()
