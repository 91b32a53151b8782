"""The planet or moon on whose sphere a model lies."""

import math
from dataclasses import dataclass, field
from typing import Any

from ..messages import warn
from ..numerics.sphere import EARTH_RADIUS
from .tolerances import positive

WGS84 = "EPSG:4326"
# No ellipsoid of the Earth is this far from the mean sphere.
_EARTH_TOLERANCE = 0.01
# The radii in use for Vesta differ by 3 %, and Venus is 5 % smaller than the Earth.
_BODY_TOLERANCE = 0.04
# In metres. Every solid planet's radius in kilometres is less, and no round body is so small.
_SMALLEST_PLAUSIBLE = 1e4
# In metres on the Earth. The engines, and the series of `log_height`, hold this far from sea level.
_FARTHEST_HEIGHT = 1e6
# Heuristic: heights that all lie between these multiples of the radius are radii themselves.
_LIKE_RADII = 0.95, 1.12


@dataclass(frozen=True)
class Planet:
    """A checked radius in metres. It serves as ``planet``, as Boule's objects do."""

    mean_radius: float = EARTH_RADIUS
    #: The CRS of the call's first grid, if it names a body.
    crs: Any = field(default=None, repr=False)
    #: Whether the user named the body.
    given: bool = False
    #: Whether this is only the middle of a shell, whose origin of density may be at any radius.
    shell: bool = False

    @classmethod
    def read(cls, planet: Any, crs: Any = None) -> "Planet":
        """The body that ``planet`` names; or else that of a CRS; or else the Earth."""
        if isinstance(planet, Planet):
            return planet
        declared = cls.of_crs(crs)
        if planet is None:
            return declared or cls()
        body = cls(_read_radius(planet), declared and crs, given=True)
        # Longitudes and latitudes of any body are often labelled as the Earth's.
        if declared and not declared.same_body(body) and (crs.is_projected or not on_earth(crs)):
            warn(
                f"The planet has a radius of {body}, which is used, but the grid's CRS, "
                f"{crs.name}, has {declared}. Correct the CRS, or leave the planet out."
            )
        return body

    @classmethod
    def of_crs(cls, crs: Any) -> "Planet | None":
        """The body of a CRS, with the mean of its three semi-axes; None if it names no body."""
        ellipsoid = None if crs is None else crs.ellipsoid
        if ellipsoid is None:
            return None
        body = cls((2 * ellipsoid.semi_major_metre + ellipsoid.semi_minor_metre) / 3, crs)
        return cls(crs=crs) if body.is_earth else body

    def __str__(self) -> str:
        return f"{self.mean_radius / 1e3:,.5g} km"

    @property
    def scale(self) -> float:
        """The radius over the Earth's. Limits that are set for the Earth are multiplied by it."""
        return self.mean_radius / EARTH_RADIUS

    @property
    def is_earth(self) -> bool:
        """Whether the radius is one that is used for the Earth."""
        return abs(self.scale - 1) < _EARTH_TOLERANCE

    @property
    def metres_per_degree(self) -> float:
        """The length of a degree along a great circle."""
        return self.mean_radius * math.pi / 180

    def same_body(self, other: "Planet") -> bool:
        """Whether two radii are near enough to be those of one body."""
        return abs(self.mean_radius / other.mean_radius - 1) < _BODY_TOLERANCE

    def check_crs(self, crs: Any, name: str) -> None:
        """Refuse the CRS of another of a call's arguments if it belongs to another body."""
        theirs, ours = Planet.of_crs(crs), Planet.of_crs(self.crs)
        if theirs is None or theirs.same_body(ours or self) or (self.given and ours is None):
            return
        raise ValueError(
            f"The CRS of the {name}, {crs.name}, is that of a body with a radius of {theirs}, but "
            f"the model lies on one of {ours or self}. Give all grids a CRS of the same body."
        )

    def check_heights(self, low: float, high: float, name: str) -> None:
        """Refuse columns that reach too far from the sphere."""
        largest, limit = low if -low > high else high, _FARTHEST_HEIGHT * self.scale
        if abs(largest) > limit:
            raise ValueError(
                f"The {name} reaches {largest:g} m. On a sphere of {self}, columns must lie within "
                f"{limit:g} m of sea level: give heights, not radii. A thicker model needs a "
                "tesseroid layer."
            )

    def warn_of_radii(self, low: float, high: float, name: str) -> None:
        """Warn of heights that look like radii. For the Earth, `Quantity.check_range` does so."""
        least, most = (share * self.mean_radius for share in _LIKE_RADII)
        if least < low and high < most and not (self.is_earth or self.shell):
            warn(
                f"The {name} reaches {high:,.0f} m, which looks like a radius from the planet's "
                f"centre, but is used as a height. Give heights above the sphere of {self}."
            )


def _read_radius(planet: Any) -> float:
    if hasattr(planet, "mean_radius"):
        return float(planet.mean_radius)
    if isinstance(planet, str | bool) or (isinstance(planet, float) and math.isinf(planet)):
        raise ValueError(
            f"Got planet={planet!r}. Give its radius in metres as a finite number, or one of "
            "Boule's spheres or ellipsoids, such as boule.Moon2015."
        )
    if (radius := positive(planet, "planet")) < _SMALLEST_PLAUSIBLE:
        warn(
            f"Got planet={radius:g}, which is used as a radius in metres. For {radius:g} km, pass "
            f"{1000 * radius:.0f}."
        )
    return radius


def on_earth(crs: Any) -> bool:
    """Whether a CRS is known, and belongs to the Earth."""
    body = Planet.of_crs(crs)
    return body is not None and body.is_earth


def counts_westward(crs: Any) -> bool:
    """Whether a CRS's first or second axis runs west, as planetographic longitude does."""
    return any(axis.direction == "west" for axis in crs.axis_info)


def degrees_crs(crs: Any) -> Any:
    """Eastward longitude and latitude on the body of a CRS: WGS 84 for the Earth and for None."""
    import pyproj

    if Planet.of_crs(crs) is None or on_earth(crs):
        return pyproj.CRS(WGS84)
    if not counts_westward(crs.geodetic_crs):
        return crs.geodetic_crs
    ellipsoid = crs.ellipsoid
    return pyproj.CRS(proj="longlat", a=ellipsoid.semi_major_metre, b=ellipsoid.semi_minor_metre)
