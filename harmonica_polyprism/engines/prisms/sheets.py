"""
One prism at one station, anywhere: Gauss-Legendre in height over horizontal sheets.

    ∫ρ/r dV = ∫ρ(z)·S(z) dz ≈ Σ wₖ·ρ(zₖ)·S(zₖ),   where S(z) = ∬dx dy/r is in closed form.

A sheet's fields are written without differences of like terms, so they keep their digits at any
distance and side ratio. The panels shrink towards the station's level, where the integrand's
singularities are. The lanes hold the nodes of one panel.
"""

import math

import numpy as np

from ...fields import EE, EN, EU, NN, NU, UU, E, N, U, V
from ...numerics.arrays import Array
from ...numerics.jit import inline, subroutine
from ...numerics.lanes import WIDTH, Lanes, bits, load, splat, sqrt, total, where
from .edges import angle_of, edge_factor, edge_log, solid_angle

Side = tuple[float, float, float]  # Lower and upper bound relative to the station, and the width.

_NODES, _WEIGHTS = (np.ascontiguousarray(a) for a in np.polynomial.legendre.leggauss(WIDTH))
# Singularities stay outside a panel's Bernstein ellipse with this semi-major axis. Its radius
# is 3, so sixteen nodes converge to 3**-32 = 5e-16.
_ELLIPSE = 5.0 / 3.0
# A polynomial grows on that ellipse, most of all past the end of a needle. A margin that widens
# with the degree makes up for it, and so does a limit on the length of a panel.
_ELLIPSE_PER_DEGREE = 0.025
_DEGREE_OF_ONE_PANEL = 5
_DEGREES_PER_PANEL = 3
# A station in the plane of a side is moved outwards by this fraction of the smallest length in the
# problem, which gives the limit from outside.
NUDGE = 1e-15
# Shorter lengths, in metres, would underflow in the products below.
SHORTEST = 1e-50


@inline
def _chebyshev(series: Array, degree: int, s: Lanes) -> Lanes:
    """Clenshaw's sum of a Chebyshev series."""
    b1 = b2 = splat(0.0)
    for j in range(degree, 0, -1):
        b1, b2 = 2.0 * s * b1 + (series[j] - b2), b1
    return s * b1 + (series[0] - b2)


@inline
def density_at_station(z: Side, series: Array, degree: int) -> float:
    """The density at the station's own level."""
    return total(_chebyshev(series, degree, splat(-(z[0] + z[1]) / z[2]))) / WIDTH


@inline
def part_beyond(z: Side, up: float) -> tuple[float, float, float]:
    """
    The part of a body above the station if ``up`` is 1, below it if −1.

    Returns its distance, its thickness (not positive if there is none) and that of the rest.
    """
    start, end = (z[0], z[1]) if up > 0.0 else (-z[1], -z[0])
    # Far away end − start has lost the digits of the thickness.
    return (0.0, end, -start) if start < 0.0 else (start, z[2], 0.0)


@inline
def panel_length(past: float, gap: float, degree: int) -> float:
    """The longest panel that may start ``past`` metres beyond singularities at ±i·``gap``."""
    ellipse = _ELLIPSE + _ELLIPSE_PER_DEGREE * degree
    step = past + ellipse * math.sqrt(past * past + gap * gap)
    return step * (2.0 / (ellipse * ellipse - 1.0))


@inline
def longest_panel(thickness: float, degree: int) -> float:
    """The longest panel that a density of some degree over some thickness allows."""
    return thickness * (_DEGREES_PER_PANEL / degree) if degree > _DEGREE_OF_ONE_PANEL else thickness


@inline
def panel_nodes(
    done: float,
    reached: float,
    skipped: float,
    thickness: float,
    up: float,
    series: Array,
    degree: int,
) -> tuple[Lanes, Lanes]:
    """
    The nodes from ``done`` to ``reached``, and their masses per area.

    Both are measured from a level ``skipped`` metres into the ``thickness`` that ``series`` spans.
    """
    half = 0.5 * (reached - done)
    offset = done + half * (1.0 + load(_NODES, 0))
    density = _chebyshev(series, degree, up * ((skipped + offset) * (2 / thickness) - 1.0))
    return offset, density * half * load(_WEIGHTS, 0)


@inline
def next_panel(
    z: Side, up: float, done: float, gap: float, series: Array, degree: int
) -> tuple[float, Lanes, Lanes]:
    """
    The panel that starts ``done`` metres into `part_beyond`, for sheets singular at ±i·``gap``.

    Returns where it ends, and its sheets' vertical distances and masses per area.
    """
    start, span, skipped = part_beyond(z, up)
    step, longest = panel_length(start + done, gap, degree), longest_panel(z[2], degree)
    reached = done + (step if step < longest else longest)
    reached = reached if reached < span else span
    offset, mass = panel_nodes(done, reached, skipped, z[2], up, series, degree)
    return reached, start + offset, mass


@subroutine
def _opposite_edges(
    x: Side, y: Side, z: Lanes, r11: Lanes, r12: Lanes, r21: Lanes, r22: Lanes
) -> tuple[Lanes, ...]:
    """
    Compute the terms of a sheet's two edges along y. ``rij`` is the distance to (xi, yj).

    Returns their share of the potential; the x, xx and xz derivatives; r21 − r11 and r22 − r12;
    and the two spreads that ``solid_angle`` takes.
    """
    x1, x2, a = x
    y1, y2, b = splat(y[0]), splat(y[1]), y[2]
    f1 = edge_factor(x1 * x1 + z * z, y1, y2, r11, r12)
    f2 = edge_factor(x2 * x2 + z * z, y1, y2, r21, r22)
    s1, s2 = r11 + r12, r21 + r22
    step1, step2 = a * (x1 + x2) / (r11 + r21), a * (x1 + x2) / (r12 + r22)
    step = step1 + step2
    # The logarithms of the two edges, and their integrals of 1/r³, are subtracted analytically.
    pull = edge_log(f1 * step / (s2 + b), s1, b)
    k2 = b * f2 * s2 / (r21 * r22)
    k_step = f1 * (b * (step1 / (r11 * r21) + step2 / (r12 * r22)) + 0.5 * k2 * step * (s1 + s2))
    potential = a * edge_log(f2, s2, b) - x1 * pull
    return potential, pull, x1 * k_step - a * k2, z * k_step, step1, step2, b * s1 * f1, b * s2 * f2


@inline
def add_panel(x: Side, y: Side, z: Lanes, mass: Lanes, east: Lanes, up: float, out: Array) -> None:
    """
    Add the sheets at distances ``z`` > 0, above the station if ``up`` is 1, below if −1.

    Each side's lower bound must be the nearer. ``x`` may differ between lanes, and ``east`` is −1
    where it was mirrored.
    """
    x1, x2, a = x
    y1, y2, b = y
    zz = z * z
    r11, r12 = sqrt(x1 * x1 + y1 * y1 + zz), sqrt(x1 * x1 + y2 * y2 + zz)
    r21, r22 = sqrt(x2 * x2 + y1 * y1 + zz), sqrt(x2 * x2 + y2 * y2 + zz)
    vx, e, ee, eu, _, _, p1, p2 = _opposite_edges(x, y, z, r11, r12, r21, r22)
    vy, n, nn, nu, step1, step2, q1, q2 = _opposite_edges(y, x, z, r11, r21, r12, r22)
    u1, u2, v1, v2 = splat(x1), splat(x2), splat(y1), splat(y2)
    between, omega = u1 < 0.0, splat(0.0)
    if bits(~between) and y1 < 0.0:
        omega = solid_angle(v1, v2, u1, u2, z, r11 * r21, r12 * r22, q1, q2)
    elif bits(~between):
        # Two triangles (Van Oosterom and Strackee 1983): off a corner, every term is positive.
        xx, yy, triple = x1 * x2, y1 * y2, a * b * z
        shared = r11 * r22 + (xx + yy + zz)
        d1 = shared * r21 + (xx + y1 * y1 + zz) * r22 + (x2 * x2 + yy + zz) * r11
        d2 = shared * r12 + (x1 * x1 + yy + zz) * r22 + (xx + y2 * y2 + zz) * r11
        omega = 2.0 * angle_of(triple * (d1 + d2), d1 * d2 - triple * triple)
    if bits(between):
        omega = where(between, solid_angle(u1, u2, v1, v2, z, r11 * r12, r21 * r22, p1, p2), omega)
    # The double difference of 1/r over the corners, again subtracted analytically.
    rise = (step1 * r22 + r11 * step2) * (r12 + r22) + r11 * r21 * (step1 + step2)
    en = a * (x1 + x2) * rise / (r11 * r21 * (r11 + r21) * r12 * r22 * (r12 + r22))
    out[V] += total(mass * (vx + vy - z * omega))
    out[E] += total(east * mass * e)
    out[N] += total(mass * n)
    out[U] += up * total(mass * omega)
    out[EE] += total(mass * ee)
    out[NN] += total(mass * nn)
    out[EN] += total(east * mass * en)
    out[EU] += up * total(east * mass * eu)
    out[NU] += up * total(mass * nu)


@inline
def angle_between_ends(x: Side, y: Side, z: Lanes) -> Lanes:
    """The solid angles alone of the sheets of `add_panel`, if the station is within ``y``."""
    x1, x2, a = x
    y1, y2 = splat(y[0]), splat(y[1])
    near, far = y1 * y1 + z * z, y2 * y2 + z * z
    r11, r21 = sqrt(x1 * x1 + near), sqrt(x2 * x2 + near)
    r12, r22 = sqrt(x1 * x1 + far), sqrt(x2 * x2 + far)
    q1 = a * (r11 + r21) * edge_factor(near, x1, x2, r11, r21)
    q2 = a * (r12 + r22) * edge_factor(far, x1, x2, r12, r22)
    return solid_angle(y1, y2, x1, x2, z, r11 * r21, r12 * r22, q1, q2)


@inline
def mirror(side: Side) -> tuple[float, float, float]:
    """Reflect an axis so that its lower bound is the nearer: both bounds, and the sign."""
    if side[0] + side[1] < 0.0:
        return -side[1], -side[0], -1.0
    return side[0], side[1], 1.0


@inline
def off_plane(bound: float, nudge: float) -> float:
    """Move a bound off the station's plane, outwards if it is exactly on it."""
    if bound == 0.0:
        bound = nudge
    return bound if abs(bound) > SHORTEST else math.copysign(SHORTEST, bound)


@subroutine
def sheet_fields(x: Side, y: Side, z: Side, series: Array, degree: int, out: Array) -> None:
    """
    Put the ten components of one prism in ``out``.

    ``series`` is the density as a Chebyshev series from the bottom (−1) to the top (1). On a face
    the tensor is the limit from outside; what is undefined on an edge or a vertex is NaN.
    """
    x1, x2, east = mirror(x)
    y1, y2, north = mirror(y)
    z1, z2, thickness = z
    on_x, on_y, on_z = x1 == 0.0, y1 == 0.0, z1 == 0.0 or z2 == 0.0
    touching = x1 <= 0.0 and y1 <= 0.0 and z1 <= 0.0 <= z2
    smallest = x[2]
    for length in (y[2], thickness, abs(x1), abs(y1), abs(z1), abs(z2)):
        if 0.0 < length < smallest:
            smallest = length
    x1, y1 = off_plane(x1, NUDGE * smallest), off_plane(y1, NUDGE * smallest)
    # Sheets are singular at the heights ±i·gap, gap being the distance to their outline in plan.
    gap = math.sqrt(x1 * x1 + y1 * y1) if x1 > 0.0 and y1 > 0.0 else abs(x1 if x1 > y1 else y1)

    for component in range(10):
        out[component] = 0.0
    for up in (1.0, -1.0):
        done, span = 0.0, part_beyond(z, up)[1]
        while done < span:
            done, levels, mass = next_panel(z, up, done, gap, series, degree)
            add_panel((x1, x2, x[2]), (y1, y2, y[2]), levels, mass, 1.0, up, out)

    out[UU] = -out[EE] - out[NN]
    if touching and not (on_x or on_y or on_z):
        out[UU] -= 4.0 * math.pi * density_at_station(z, series, degree)
    out[E] *= east
    out[EU] *= east
    out[N] *= north
    out[NU] *= north
    out[EN] *= east * north
    if touching and on_x and on_y:
        out[EE] = out[NN] = out[EN] = math.nan
    if touching and on_x and on_z:
        out[EE] = out[UU] = out[EU] = math.nan
    if touching and on_y and on_z:
        out[NN] = out[UU] = out[NU] = math.nan
