"""Refusing a computation that will not fit."""

import psutil

GIB = 2**30


def free_memory() -> int:
    """The bytes that can be had without swapping."""
    return int(psutil.virtual_memory().available)


def check_memory(needed: float, what: str, fix: str) -> None:
    """Refuse before a computation starts to swap or is killed."""
    if needed > (available := free_memory()):
        raise MemoryError(
            f"{what} needs about {needed / GIB:,.1f} GiB for this call, and "
            f"{available / GIB:,.1f} GiB are free. {fix}"
        )


def check_grid_memory(needed: float, shape: tuple[int, int]) -> None:
    """The same for a computation on a grid."""
    fix = "Crop it, ask for fewer fields at a time, or chunk it with Dask: topography.chunk(2000)."
    check_memory(needed, f"A grid of {shape[0]} × {shape[1]} cells", fix)
