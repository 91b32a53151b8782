"""Read which magnetic fields a call asks for, and the direction of each component."""

import math
import numbers
from collections.abc import Iterable, Mapping
from dataclasses import dataclass
from typing import Any

import numpy as np

from ..fields import MAGNETIC_FIELDS, TOTAL_FIELD, field_names
from ..numerics.arrays import Array
from .checks import as_floats
from .quantities import ANGLE
from .tolerances import read_tolerances

_UNIT_LENGTH_TOLERANCE = 1e-6  # how far the length of a direction may be from 1
_VECTOR = MAGNETIC_FIELDS[1:]
_COMMON_REQUESTS: dict[str, "MagneticFields"] = {}  # The usual requests, read once.


@dataclass(frozen=True)
class MagneticFields:
    """
    The magnetic fields of a call.

    ``asked`` has the names as given. ``names`` has each once, with ``b`` expanded into its three
    components. ``readings`` has the unit vector onto which B is projected for each of ``names``.
    ``single`` is true if one name was given rather than a list.
    """

    asked: tuple[str, ...]
    single: bool
    names: tuple[str, ...]
    readings: Array

    @classmethod
    def read(
        cls, field: str | Iterable[str], inclination: Any, declination: Any
    ) -> "MagneticFields":
        """Check a ``field`` argument, and the main field's direction if that is needed."""
        if isinstance(field, str) and field in _COMMON_REQUESTS:
            return _COMMON_REQUESTS[field]
        asked = field_names(field, (*MAGNETIC_FIELDS, TOTAL_FIELD))
        names = tuple(dict.fromkeys(n for name in asked for n in _spelt_out(name)))
        directions = dict(zip(_VECTOR, np.eye(3), strict=True))
        if TOTAL_FIELD in names:
            directions[TOTAL_FIELD] = _main_field(inclination, declination)
        return cls(asked, isinstance(field, str), names, np.array([directions[n] for n in names]))

    @property
    def rows(self) -> list[str]:
        """The names in the order given, with ``b`` expanded into its components."""
        return [name for asked in self.asked for name in _spelt_out(asked)]

    def tolerances(self, tolerance: Any) -> Array:
        """As `read_tolerances`, where one for ``b`` serves its three components."""
        if isinstance(tolerance, Mapping) and "b" in self.asked and "b" in tolerance:
            tolerance = dict.fromkeys(_VECTOR, tolerance["b"]) | dict(tolerance)
            del tolerance["b"]
        return read_tolerances(tolerance, self.names)

    def arrange(self, values: Mapping[str, Any]) -> Any:
        """The values of the names as they were asked for; ``b`` is itself a tuple of three."""
        results = [tuple(map(values.get, _VECTOR)) if n == "b" else values[n] for n in self.asked]
        return results[0] if self.single else tuple(results)


def read_direction(direction: Any) -> Array:
    """Check a unit vector."""
    vector = as_floats(direction, "direction")
    length = np.linalg.norm(vector) if vector.size == 3 else math.nan
    if not abs(length - 1) < _UNIT_LENGTH_TOLERANCE:
        raise ValueError(
            f"Got direction={direction!r}. It must be one unit vector, (east, north, up): divide "
            "it by its length, or make it with harmonica.magnetic_angles_to_vec."
        )
    return vector.ravel()


def _spelt_out(name: str) -> tuple[str, ...]:
    return _VECTOR if name == "b" else (name,)


def _main_field(inclination: Any, declination: Any) -> Array:
    """The unit vector of the main field."""
    angles = (inclination, declination)
    real = all(isinstance(angle, numbers.Real) and math.isfinite(angle) for angle in angles)
    if not real or abs(inclination) > 90:
        raise ValueError(
            f"Got inclination={inclination!r} and declination={declination!r}. {TOTAL_FIELD} needs "
            "both as numbers, in degrees, with the inclination from -90 to 90."
        )
    ANGLE.check(np.array(float(declination)), "declination")
    dip, bearing = map(math.radians, angles)
    level = math.cos(dip)
    return np.array([level * math.sin(bearing), level * math.cos(bearing), -math.sin(dip)])


_COMMON_REQUESTS |= {name: MagneticFields.read(name, None, None) for name in MAGNETIC_FIELDS}
