"""HDF5's optional filters, such as Blosc, bitshuffle, LZ4 and Zstandard."""

import h5py
import hdf5plugin  # noqa: F401  (Importing it registers them.)


def is_available(code: int) -> bool:
    return bool(h5py.h5z.filter_avail(code))
