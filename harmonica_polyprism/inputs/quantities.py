"""
The physical quantities that users give us, each described once.

A `Quantity` holds the units that we convert, the range that is plausible, and the values that
files use as marks for missing data. Every public argument names its quantity when it is read
(see `encoding.read_values`), and so gets the same checks as every other argument of that quantity.
"""

import math
from collections.abc import Callable
from dataclasses import dataclass, field, replace
from typing import Any

import numpy as np

from ..messages import warn
from ..numerics.arrays import Array
from . import units

#: What raster formats write for missing data. None is a plausible value of any quantity.
RASTER_MARKERS = (-32768.0, -32767.0, -9999.0, -99999.0, -999999.0, 32767.0, 65535.0)
#: What well logs (LAS), survey tables and other programs write.
TABLE_MARKERS = (
    *(-999.25, -999.9, -999.99, -9999.25, -9999.9, -9999.99, -99999.9, -99999.99),
    *(-9999999.0, -32766.0, 9999.0, 9999.9, 9999.99, 99999.0, 999999.0, 9999999.0),
)
#: Geosoft's -1e32, Surfer's 1.70141e38, netCDF's 9.97e36 and the largest float lie beyond this.
HUGE_MARKER = 1e20
#: In kg/m³. No rock or useful contrast is lighter, and any density in g/cm³ is.
LIGHTEST = 10.0
#: Up to this many values, Python's own arithmetic is quicker than calls to NumPy.
FEW_VALUES = 24

_MARKERS = (*RASTER_MARKERS, *TABLE_MARKERS)
_NINES = (-999.0, 999.0, 999.9, 999.99)
# A marker is still recognised after it was stored in single precision.
_SINGLE_PRECISION = 2e-7
# Heuristic: a measured value may equal a marker by chance, but then other values lie this close.
_NEIGHBOURHOOD = 2e-3
# Heuristic: an outlier lies further from the other values than this many times their range.
_OUTLIER_GAP = 3.0
# In metres from the Earth's centre: its surface, and the orbits of gravity satellites.
_SURFACE_RADII, _ORBIT_RADII = (6.33e6, 6.4e6), (6.3e6, 7.1e6)


def _round_off(marker: float) -> float:
    """How far a stored marker may have moved. The next whole number, such as 1e7, is no marker."""
    return min(_SINGLE_PRECISION * abs(marker), 0.9)


@dataclass(frozen=True, eq=False)
class Quantity:
    """
    A physical quantity.

    Attributes
    ----------
    name, unit : str
        What messages call it, and the unit in which we compute.
    size_of : callable
        Gives the size in ``unit`` of the unit that a text names, or None if it names none.
    plausible : pair of floats
        Values beyond this range draw a warning that ends in ``advice``, or an error if ``strict``.
    markers : tuple of floats
        Values that mark missing data.
    outlier_markers : tuple of floats
        Values that are also plausible measurements. They count as marks only far from all others.
    any_size : bool
        Whether a result merely scales with it, so that even a huge value can be computed with.
    positive : {"up", "down", None}
        The direction of a vertical coordinate. Heights also have a datum: see `datums`.
    in_grams : pair of floats
        Densities that all lie between these seem to be in g/cm³. Exactly 1 is taken as intended.
    """

    name: str
    unit: str
    size_of: Callable[[Any], float | None] = field(repr=False)
    plausible: tuple[float, float] = (-math.inf, math.inf)
    advice: str = ""
    strict: bool = False
    markers: tuple[float, ...] = _MARKERS
    outlier_markers: tuple[float, ...] = ()
    any_size: bool = False
    positive: str | None = None
    in_grams: tuple[float, float] = (0.0, 0.0)
    # No value of a smaller size than this is a marker, which lets most calls skip the search.
    _least_marker: float = field(init=False, repr=False)
    # The floors of all values that resemble a marker.
    _whole_markers: frozenset[int] = field(init=False, repr=False)

    def __post_init__(self) -> None:
        markers = (*self.markers, *self.outlier_markers)
        object.__setattr__(self, "_least_marker", 0.999 * min(map(abs, (*markers, HUGE_MARKER))))
        margins = ((marker, 2 * _SINGLE_PRECISION * abs(marker)) for marker in markers)
        whole = (range(math.floor(m - margin), math.floor(m + margin) + 1) for m, margin in margins)
        object.__setattr__(self, "_whole_markers", frozenset().union(*whole))

    def is_ordinary(self, values: list[float]) -> bool:
        """A quick test that some values are finite, and that `check` has nothing to say of them."""
        low, high = min(values), max(values)
        return (
            low > -HUGE_MARKER
            and high < HUGE_MARKER
            and not math.isnan(sum(values))
            and self._whole_markers.isdisjoint(map(math.floor, values))
            and self.plausible[0] <= low
            and high <= self.plausible[1]
            and not (self.in_grams[0] < low and high < self.in_grams[1])
            and not (self.positive == "up" and high > _ORBIT_RADII[0])
        )

    def check(self, values: Array, name: str, scale: float = 1.0) -> None:
        """Warn of marks for missing data and of implausible values. NaN is passed over."""
        if (
            scale == 1
            and 0 < values.size <= FEW_VALUES
            and self.is_ordinary(values.ravel().tolist())
        ):
            return
        values = np.ravel(values, "K")  # Reducing some columns of a table is slower than a copy.
        low, high = extremes(values)
        if scale == 1:
            suspect = bool(self._candidates(values, low, high))
        else:
            suspect = max(-low, high) >= self._least_marker * abs(scale)
        if not (suspect and self.check_markers(values, name, scale)):
            self.check_range(low, high, name)

    def check_markers(self, values: Array, name: str, scale: float = 1.0) -> bool:
        """Warn of a mark for missing data, which a change of unit has multiplied by ``scale``."""
        marker = self.find_marker(values if scale == 1 else values / scale)
        if marker is not None:
            self.refuse_if_huge(marker, name)
            warn(
                f"The {name} holds the value {marker:.8g}, which often marks missing data. It is "
                "used as given. If it is such a mark, drop those entries or replace them with NaN."
            )
        return marker is not None

    def refuse_if_huge(self, marker: float, name: str) -> None:
        """Refuse a mark for missing data that is too large to compute with."""
        if abs(marker) >= HUGE_MARKER and not self.any_size:
            raise ValueError(
                f"The {name} holds the value {marker:g}, which marks missing data. Drop those "
                "entries, or replace them with NaN."
            )

    def resembles_marker(self, *values: float) -> list[float]:
        """The marks for missing data that some values equal, to single precision."""
        markers = [value for value in values if HUGE_MARKER <= abs(value) < math.inf]
        near = [v for v in values if math.isfinite(v) and math.floor(v) in self._whole_markers]
        return markers + [
            marker
            for marker in ((*self.markers, *self.outlier_markers) if near else ())
            for value in near
            if abs(value - marker) <= _round_off(marker)
        ]

    def _candidates(self, values: Array, low: float, high: float) -> list[float]:
        """The markers that may be among values from ``low`` to ``high``."""
        if max(-low, high) < self._least_marker:
            return []
        within = [marker for marker in self.markers if low < marker < high]
        if within:  # One pass finds the few values that are near any of them.
            near = values[(values > min(within) - 3) & (values < max(within) + 3)]
            within = [m for m in within if (abs(near - m) <= _round_off(m)).any()]
        # Only the least or the greatest value can be an outlier.
        return self.resembles_marker(low, high) + within

    def find_marker(self, values: Array) -> float | None:
        """A value that seems to mark missing data, if there is one."""
        for marker in self._candidates(values, *extremes(values)):
            if abs(marker) >= HUGE_MARKER:
                return marker
            distances = abs(values - marker)
            same = distances <= _round_off(marker)
            if not same.any():
                continue
            others = ~same & np.isfinite(distances)
            if marker in self.markers:
                least_gap = _NEIGHBOURHOOD * abs(marker)
            elif others.sum() > 1:
                least_gap = max(_OUTLIER_GAP * np.ptp(values[others]), abs(marker) / 4)
            else:
                continue
            if distances[others].min(initial=math.inf) > least_gap:
                return marker
        return None

    def check_range(self, low: float, high: float, name: str) -> None:
        """Warn of values from ``low`` to ``high`` that are implausible, or refuse them."""
        if low < self.plausible[0] or high > self.plausible[1]:
            value = low if low < self.plausible[0] else high
            if math.isinf(value):  # Each caller refuses infinity in its own terms.
                return
            text = f"The {name} reaches {value:.8g} {self.unit}"
            if self.strict:
                raise ValueError(f"{text}, which is impossible. {self.advice}")
            warn(f"{text}, which is implausible, and is used as given. {self.advice}")
        elif (
            self.in_grams[0] < low
            and high < self.in_grams[1]
            and (largest := max(-low, high)) not in (0, 1)
        ):
            warn(
                f"The {name} is at most {largest:g}, and is used as given. The unit is "
                f"{self.unit}: for {largest:g} g/cm³, pass {1000 * largest:g}."
            )
        elif self.positive == "up" and _are_radii(low, high):
            warn(
                f"The {name} reaches {high:,.0f} m, which looks like a radius from the Earth's "
                "centre, but is used as a height. Give heights: subtract the radius of sea level."
            )


def extremes(values: Array) -> tuple[float, float]:
    """The least and the greatest value that are not NaN; NaN if there is none."""
    if values.size <= 1:
        value = float(values.item()) if values.size else math.nan
        return value, value
    return float(np.fmin.reduce(values, None)), float(np.fmax.reduce(values, None))


def _are_radii(low: float, high: float) -> bool:
    in_orbit = _ORBIT_RADII[0] < low and high < _ORBIT_RADII[1]
    return in_orbit or _SURFACE_RADII[0] < high < _SURFACE_RADII[1]


#: An easting, a northing or a distance. Every marker is also a plausible one.
LENGTH = Quantity("length", "m", units.metres_per_unit, markers=(), outlier_markers=_MARKERS)
HEIGHT = Quantity("height", "m", units.metres_per_unit, outlier_markers=(-999.0,), positive="up")
DEPTH = Quantity("depth", "m", units.metres_per_unit, outlier_markers=(-999.0,), positive="down")
#: A distance from a planet's centre.
RADIUS = Quantity("radius", "m", units.metres_per_unit, outlier_markers=(-999.0,))
GEOID = Quantity(
    "geoid",
    "m",
    units.metres_per_unit,
    (-150.0, 150.0),
    "The Earth's geoid keeps within 107 m of the ellipsoid. Give its height above the ellipsoid, "
    "in metres.",
    strict=True,
    markers=(*_MARKERS, *_NINES, -88.8888),  # The last is that of NOAA's GTX format.
)
ANGLE = Quantity("angle", "degrees", units.degrees_per_unit, markers=(*_MARKERS, *_NINES))

#: A density or a density contrast.
DENSITY = Quantity(
    "density",
    "kg/m³",
    units.density_per_unit,
    (-1e4, 3e4),
    "No rock is denser than osmium, 22,600 kg/m³. Check the unit and the marks for missing data, "
    "and that a function or a polynomial takes the height above its origin, not a radius.",
    outlier_markers=(-999.0,),
    any_size=True,
    in_grams=(-LIGHTEST, LIGHTEST),
)
#: A term that is added to a density, or a law's parameter, which may well be small.
DENSITY_TERM = replace(DENSITY, in_grams=(0.0, 0.0))
#: The density of a body. Small contrasts are usual, so only 2 to 3.5 draws a warning.
BODY_DENSITY = replace(DENSITY, in_grams=(2.0, 3.5))
DENSITY_GRADIENT = Quantity("density gradient", "kg/m⁴", units.density_gradient_per_unit)
#: The density of rock or of water itself.
BULK_DENSITY = Quantity(
    "density",
    "kg/m³",
    units.density_per_unit,
    (0.0, 3e4),
    "Give the density itself, such as 2670 for the crust or 1040 for the sea, not a contrast.",
    markers=(*_MARKERS, -999.0),
    in_grams=(-LIGHTEST, LIGHTEST),
)
MAGNETIZATION = Quantity(
    "magnetization",
    "A/m",
    units.magnetization_per_unit,
    (-2e6, 2e6),
    "Saturated iron has 1,700,000 A/m. Check the unit and the marks for missing data.",
    outlier_markers=_NINES,
    any_size=True,
)

#: Observed gravity, from the poles to 50 km above the equator.
ABSOLUTE_GRAVITY = Quantity(
    "gravity",
    "mGal",
    units.gravity_per_unit,
    (9.6e5, 9.9e5),
    "That is not the Earth's gravity, about 980,000 mGal. Pass absolute gravity in mGal, and NaN "
    "where there is none.",
)
#: An anomaly, or the attraction of a model.
GRAVITY = Quantity("gravity", "mGal", units.gravity_per_unit, outlier_markers=_NINES)
GRADIENT = Quantity("gradient", "Eotvos", units.gradient_per_unit, outlier_markers=_NINES)
POTENTIAL = Quantity("potential", "J/kg", units.potential_per_unit, outlier_markers=_NINES)
MAGNETIC_FIELD = Quantity("magnetic field", "nT", units.nanotesla_per_unit, outlier_markers=_NINES)

#: The quantity of a field, by the unit in which we give it.
FIELD_QUANTITIES = {q.unit: q for q in (POTENTIAL, GRAVITY, GRADIENT, MAGNETIC_FIELD)}
