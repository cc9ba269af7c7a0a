"""Opening an HDF5 file that a user's script may have open too."""

from pathlib import Path

import h5py


def open_hdf5(path: str | Path) -> h5py.File:
    """For reading, and without a lock, which some cluster file systems lack."""
    try:
        return h5py.File(path, "r", locking=False)
    except OSError as error:
        if "locking" not in str(error):
            raise
    return h5py.File(path, "r")  # in one process, HDF5 wants all to open a file alike
