"""Giving freed memory back."""

from parladdr.kernels import _native


def release_freed_memory() -> None:
    """Return to the system the holes that set-up leaves in glibc's heap, which later, larger arrays cannot use.

    It changes no setting, and with another C library it does nothing.
    """
    _native.release_freed_memory()
