"""
The field of an infinite body outside a circle around its cross-section, as a Laurent series.

With w and ζ for the station and the source as complex numbers, east + i·up, from the circle's
centre, the attraction is E − i·U = −2·∬ρ/(w − ζ) dA = −2·Σ Mₖ/wᵏ⁺¹, where Mₖ = ∬ρ·ζᵏ dA.
"""

import math

from ...fields import EE, EU, UU, E, U
from ...numerics.arrays import Array
from ...numerics.jit import inline
from ...numerics.lanes import Lanes, splat, total

# The series serves from this many radii. A smaller circle would save few stations, at many terms.
OUTSIDE = 1.25
# Terms are summed until they have shrunk by e to this power, 1e-14. The tensor loses 1e3 of that.
_DECAY = 32.0
TERMS = math.ceil(_DECAY / math.log(OUTSIDE)) + 1


@inline
def add_moments(x: Lanes, width: Lanes, z: Lanes, mass: Lanes, moments: Array) -> None:
    """Add the moments of strips that start at (x, z), with lengths in radii."""
    # ∫ζᵏ dx = (bᵏ⁺¹ − aᵏ⁺¹)/(k + 1). The difference s has its own recurrence, which cannot cancel.
    power_x = sum_x = mass * width
    power_z = sum_z = splat(0.0)
    end = x + width
    for k in range(TERMS):
        moments[k] += complex(total(sum_x), total(sum_z)) * (1.0 / (k + 1))
        power_x, power_z = power_x * x - power_z * z, power_x * z + power_z * x
        sum_x, sum_z = sum_x * end - sum_z * z + power_x, sum_x * z + sum_z * end + power_z


@inline
def sum_series(moments: Array, x: float, z: float, radius: float, out: Array) -> None:
    """Put in ``out`` the fields at (x, z), in radii from the centre."""
    square = x * x + z * z
    inverse = complex(x / square, -z / square)
    value = slope = 0j
    for k in range(int(2.0 * _DECAY / math.log(square)), -1, -1):
        value = (value + moments[k]) * inverse
        slope = (slope + (k + 1.0) * moments[k]) * inverse
    slope *= inverse * (2.0 / radius)
    out[E], out[U] = -2.0 * value.real, 2.0 * value.imag
    out[EE], out[UU], out[EU] = slope.real, -slope.real, -slope.imag
