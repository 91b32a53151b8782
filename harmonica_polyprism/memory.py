"""Refusing a computation that will not fit."""

import psutil

GIB = 2**30


def check_memory(needed: float, shape: tuple[int, int]) -> None:
    """Refuse before a computation starts to swap or is killed."""
    available = psutil.virtual_memory().available
    if needed > available:
        raise MemoryError(
            f"A grid of {shape[0]} × {shape[1]} cells needs about {needed / GIB:,.1f} GiB for this "
            f"call, and {available / GIB:,.1f} GiB are free. Crop it, ask for fewer "
            "fields at a time, or chunk it with Dask: topography.chunk(2000)."
        )
