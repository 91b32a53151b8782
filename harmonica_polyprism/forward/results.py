"""The fields of bodies, from rows of values to the arrays that users asked for."""

from collections.abc import Iterable, Sequence
from typing import Any

from numpy.typing import DTypeLike

from ..fields import MAGNETIC_FACTOR, magnetic_components, magnetic_results
from ..inputs.checks import Array


def _shaped(values: Array, shape: tuple[int, ...], dtype: DTypeLike) -> tuple[Array, ...]:
    return tuple(row.astype(dtype, copy=False).reshape(shape) for row in values)


def gravity_arrays(
    field: str | Iterable[str], values: Array, shape: tuple[int, ...], dtype: DTypeLike
) -> Any:
    """One array or a tuple of them, from a row for each field in its own unit."""
    results = _shaped(values, shape, dtype)
    return results[0] if isinstance(field, str) else results


def magnetic_arrays(
    field: str | Iterable[str],
    names: Sequence[str],
    values: Array,
    shape: tuple[int, ...],
    dtype: DTypeLike,
) -> Any:
    """The same in nT, from a row of ``4π·B/μ0`` for each component that ``names`` need."""
    rows = _shaped(MAGNETIC_FACTOR * values, shape, dtype)
    return magnetic_results(field, names, dict(zip(magnetic_components(names), rows, strict=True)))
