"""Vectors, logarithm and arctangent at either precision; for ``Wide``, to about 1e-28."""

import math
from collections.abc import Callable
from fractions import Fraction
from typing import Any, TypeAlias

import numpy as np
from numba.extending import overload

from .elementary import atan2, log1p
from .jit import inline, subroutine
from .lanes import binade
from .wide import Number, Wide, WideType, choose, root, rounded, widen

Vector: TypeAlias = tuple[Number, Number, Number]

# Both functions reduce their argument to |t| < 0.2, where the next term is below 1e-28.
_ODD_RECIPROCALS = np.array(
    [(1 / k, float(Fraction(1, k) - Fraction(1 / k))) for k in range(37, 0, -2)]
)
_SQRT_2 = math.sqrt(2.0)
_LOG_2, _LOG_2_LOW = math.log(2.0), 2.3190468138462996e-17
_PI_LOW = 1.2246467991473532e-16


@inline
def dot(a: Vector, b: Vector) -> Number:
    """The scalar product."""
    return a[0] * b[0] + a[1] * b[1] + a[2] * b[2]


@inline
def cross(a: Vector, b: Vector) -> Vector:
    """The vector product."""
    return a[1] * b[2] - a[2] * b[1], a[2] * b[0] - a[0] * b[2], a[0] * b[1] - a[1] * b[0]


@subroutine
def _odd_series(t: Wide, square: Wide) -> Wide:
    """atanh(t) if ``square`` is t², atan(t) if it is −t²."""
    series = widen(0.0, 0.0)
    for k in range(len(_ODD_RECIPROCALS)):
        series = series * square + widen(_ODD_RECIPROCALS[k, 0], _ODD_RECIPROCALS[k, 1])
    return t * series


@subroutine
def _wide_log1p(x: Wide) -> Wide:
    exponent, power = binade((1.0 + rounded(x)) * _SQRT_2)
    above = x + (widen(1.0, 0.0) - power)
    t = above / (above + 2.0 * power)
    return exponent * widen(_LOG_2, _LOG_2_LOW) + 2.0 * _odd_series(t, t * t)


@subroutine
def _wide_atan2(y: Wide, x: Wide) -> Wide:
    behind = rounded(x) < 0.0
    run = choose(behind, -x, x)
    # Each step halves the angle, which starts within ±π/2.
    for _ in range(3):
        run = run + root(run * run + y * y)
    t = y / choose(rounded(run) > 0.0, run, 1.0)
    angle, pi = 8.0 * _odd_series(t, -t * t), widen(math.pi, _PI_LOW)
    return choose(behind, choose(rounded(y) < 0.0, -pi, pi) - angle, angle)


def log_of_one_plus(x: Number) -> Number:
    """log(1 + x) for x ≥ 0, in compiled code."""
    raise NotImplementedError


def angle_of(y: Number, x: Number) -> Number:
    """The angle of (x, y) in (−π, π], in compiled code. The origin gives 0."""
    raise NotImplementedError


@overload(log_of_one_plus, jit_options={"forceinline": True}, strict=False)
def _pick_log(x: Any) -> Callable[..., Any]:
    function = _wide_log1p if isinstance(x, WideType) else log1p
    return lambda x: function(x)


@overload(angle_of, jit_options={"forceinline": True}, strict=False)
def _pick_angle(y: Any, x: Any) -> Callable[..., Any]:
    function = _wide_atan2 if isinstance(x, WideType) else atan2
    return lambda y, x: function(y, x)
