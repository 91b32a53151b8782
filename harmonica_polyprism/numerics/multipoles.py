"""
The far field of any body, as a series of solid harmonics.

On a harmonic function ∇ acts as k·∂z, with the null vector k = (i·cos u, i·sin u, 1) and
i·exp(iu) standing for (∂x + i·∂y)/∂z (Whittaker, 1903). So a body's moments of degree n are the
Fourier coefficients in u of ∫ρ·(k·x)ⁿ/n! dV, and a derivative of the field is a factor of k.
"""

import math
from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np

from ..fields import AXES, ORDERS
from .arrays import Array
from .jit import kernel
from .lanes import WIDTH, least, load, splat, sqrt, store

#: The series holds from this many radii. There the terms left out, about n²·REACH⁻ⁿ of the
#: tensor at n = 30, are below 1e-13.
REACH = 3.5
# Half a turn of u is sampled; the other half is its conjugate. That resolves degrees up to 31,
# of which the tensor takes two.
_ANGLES = 2 * WIDTH
_TERMS = _ANGLES - 2
_U = np.pi * np.arange(_ANGLES) / _ANGLES
_COS, _SIN = np.cos(_U), np.sin(_U)
# Farther stations need fewer terms: as many as leave no more than at the reach.
_LOG_REMAINDER = _TERMS * math.log(REACH)


@dataclass(frozen=True)
class Multipoles:
    """A body within ``radius`` of ``centre``. The ``moments`` of its parts add up."""

    centre: Array
    radius: float
    moments: Array


def point_moments(offsets: Array, masses: Array, radius: float) -> Array:
    """Moments of point masses at ``offsets``, shape (n, 3), from the centre."""
    return _moments(offsets[:, None] / radius, masses, 0)


def cone_moments(offsets: Array, masses: Array, radius: float) -> Array:
    """
    Exact moments of uniform tetrahedra, with signed masses, that have one corner at the centre.

    ``offsets``, shape (n, 3, 3), holds their other corners.
    """
    return _moments(offsets / radius, 6 * masses, 3)


def _moments(corners: Array, weights: Array, dimension: int) -> Array:
    sums = np.zeros((_TERMS, 2, _ANGLES))
    corners, weights = (np.array(a, dtype=float, order="C") for a in (corners, weights))
    _add_powers(corners, weights, np.empty((_TERMS, 2, WIDTH)), sums)
    factorials = np.array([float(math.factorial(n + dimension)) for n in range(_TERMS)])
    return np.asarray((sums[:, 0] + 1j * sums[:, 1]) / factorials[:, None])


@kernel
def _add_powers(corners: Array, weights: Array, powers: Array, sums: Array) -> None:
    """Add the complete symmetric polynomials of the corners' k·x: a simplex's mean of (k·x)ⁿ."""
    for body in range(len(weights)):
        for first in range(0, _ANGLES, WIDTH):
            for row in range(2 * _TERMS):
                store(powers, row * WIDTH, splat(0.0 if row else weights[body]))
            for c in range(corners.shape[1]):
                z = corners[body, c, 2]
                w = corners[body, c, 0] * load(_COS, first)
                w += corners[body, c, 1] * load(_SIN, first)
                real, imag = load(powers, 0), load(powers, WIDTH)
                for at in range(2 * WIDTH, 2 * WIDTH * _TERMS, 2 * WIDTH):
                    real, imag = (
                        load(powers, at) + z * real - w * imag,
                        load(powers, at + WIDTH) + z * imag + w * real,
                    )
                    store(powers, at, real)
                    store(powers, at + WIDTH, imag)
            for row in range(2 * _TERMS):
                at = row * _ANGLES + first
                store(sums, at, load(sums, at) + load(powers, row * WIDTH))


def far_field(body: Multipoles, stations: Array, components: Sequence[int]) -> Array:
    """
    Components of ``fields.py``, shape (c, n), at stations, (3, n), beyond `REACH` radii.

    They are in SI, without G, and up is positive.
    """
    count = stations.shape[1]
    offsets = (stations - body.centre[:, None]) / body.radius
    offsets = np.ascontiguousarray(np.pad(offsets, ((0, 0), (0, -count % WIDTH)), mode="edge"))
    series = np.array([_coefficients(body, component) for component in components])
    out = np.empty((len(series), offsets.shape[1]))
    _sum_series(offsets, series, np.empty((series.shape[1], WIDTH)), out)
    return out[:, :count]


def _coefficients(body: Multipoles, component: int) -> Array:
    """What multiplies the real and the imaginary part of each harmonic, by degree and order."""
    order, null = ORDERS[component], (1j * _COS, 1j * _SIN, 1.0)
    samples = np.zeros((_ANGLES, _ANGLES), complex)
    samples[order : order + _TERMS] = body.moments / body.radius ** (order + 1)
    for axis in AXES[component]:
        samples *= -null[axis]
    fourier = np.fft.fft(np.hstack([samples, samples.conj()]))[:, :_ANGLES] / _ANGLES
    fourier *= np.resize([1, -1j, -1, 1j], _ANGLES)
    fourier[:, 0] /= 2  # Every other order stands for its negative too.
    return np.ascontiguousarray(fourier[np.tril_indices(_ANGLES)].conj()).view(float)


@kernel
def _sum_series(offsets: Array, series: Array, harmonics: Array, out: Array) -> None:
    """Sum the harmonics (−1)ⁿ·(∂x + i·∂y)ᵐ·∂zⁿ⁻ᵐ(1/r), which Legendre's recurrence gives."""
    count = offsets.shape[1]
    for first in range(0, count, WIDTH):
        x, y = load(offsets, first), load(offsets, count + first)
        z = load(offsets, 2 * count + first)
        square = x * x + y * y + z * z
        degrees = min(int(2 * _LOG_REMAINDER / math.log(least(square))) + 3, _ANGLES)
        inverse = 1.0 / square
        x, y, z = x * inverse, y * inverse, z * inverse
        top_real, top_imag = sqrt(inverse), splat(0.0)
        for m in range(degrees):
            real, imag, last_real, last_imag = top_real, top_imag, splat(0.0), splat(0.0)
            for n in range(m, degrees):
                at = (n * (n + 1) + 2 * m) * WIDTH
                store(harmonics, at, real)
                store(harmonics, at + WIDTH, imag)
                rise, fall = (2.0 * n + 1.0) * z, float(n * n - m * m) * inverse
                real, last_real = rise * real - fall * last_real, real
                imag, last_imag = rise * imag - fall * last_imag, imag
            top_real, top_imag = (
                (2.0 * m + 1.0) * (x * top_real - y * top_imag),
                (2.0 * m + 1.0) * (x * top_imag + y * top_real),
            )
        for c in range(len(series)):
            real, imag = splat(0.0), splat(0.0)
            for k in range(degrees * (degrees + 1) - 2, -1, -2):
                real += series[c, k] * load(harmonics, k * WIDTH)
                imag += series[c, k + 1] * load(harmonics, (k + 1) * WIDTH)
            store(out, c * count + first, real + imag)
