"""The lock that Dask's threads hold while they read a DEM or write a result."""

import threading

# The netCDF library crashes if two threads are in it, even for different files. The other readers
# change the warning filters, which threads share.
FILE_LOCK = threading.Lock()
