"""The lock that a thread holds while it is in the netCDF library."""

from collections.abc import Iterator
from contextlib import contextmanager

from xarray.backends.locks import HDF5_LOCK, NETCDFC_LOCK


@contextmanager
def netcdf_lock() -> Iterator[None]:
    """
    Hold both locks that xarray reads and writes under. Within it, give xarray ``lock=False``.

    The library crashes if two threads are in it, even for different files. Versions of xarray
    take the two locks in either order, so this never waits for one while it holds the other.
    """
    first, second = NETCDFC_LOCK, HDF5_LOCK
    while True:
        with first:
            if second.acquire(False):
                try:
                    yield
                finally:
                    second.release()
                return
        first, second = second, first
