"""The planet or moon on whose sphere a model lies."""

from dataclasses import dataclass
from typing import Any

from ..messages import warn
from ..numerics.sphere import EARTH_RADIUS
from .tolerances import positive

# No ellipsoid of the Earth is this far from the mean sphere, and Venus is 5 % smaller.
_RADIUS_TOLERANCE = 0.01
# In metres. Every solid planet's radius in kilometres is less, and no round body is so small.
_SMALLEST_PLAUSIBLE = 1e4


@dataclass(frozen=True)
class Planet:
    """A checked radius in metres. It serves as ``planet``, as Boule's objects do."""

    mean_radius: float = EARTH_RADIUS

    @classmethod
    def read(cls, planet: Any, crs: Any = None) -> "Planet":
        """The body that ``planet`` names; or else that of a CRS; or else the Earth."""
        if planet is None:
            return cls.of_crs(crs) or cls()
        if hasattr(planet, "mean_radius"):
            return cls(float(planet.mean_radius))
        if isinstance(planet, str | bool):
            raise ValueError(
                f"Got planet={planet!r}. Give its radius in metres as a number, or one of Boule's "
                "spheres or ellipsoids, such as boule.Moon2015."
            )
        radius = positive(planet, "planet")
        if radius < _SMALLEST_PLAUSIBLE:
            warn(
                f"Got planet={radius:g}, which is used as a radius in metres. For {radius:g} km, "
                f"pass {1000 * radius:.0f}."
            )
        return cls(radius)

    @classmethod
    def of_crs(cls, crs: Any) -> "Planet | None":
        """The body of a CRS, with the mean of its three semi-axes; None if it names no body."""
        ellipsoid = None if crs is None else crs.ellipsoid
        if ellipsoid is None:
            return None
        body = cls((2 * ellipsoid.semi_major_metre + ellipsoid.semi_minor_metre) / 3)
        return cls() if body.is_earth else body

    def same_body(self, other: "Planet") -> bool:
        """Whether two radii are near enough to be those of one body."""
        return abs(self.mean_radius / other.mean_radius - 1) < _RADIUS_TOLERANCE

    @property
    def is_earth(self) -> bool:
        """Whether the radius is one that is used for the Earth."""
        return self.same_body(Planet())
