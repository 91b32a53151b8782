"""A polygon's gravity in mpmath, from a sheet's corner formulas integrated around the outline."""

import itertools

import mpmath as mp
import numpy as np
from mpmath.calculus.quadrature import GaussLegendre

NAMES = ["potential", "g_e", "g_n", "g_z", "g_ee", "g_nn", "g_zz", "g_en", "g_ez", "g_nz"]
ORDERS = np.array([0, 1, 1, 1, 2, 2, 2, 2, 2, 2])
FACTORS = 6.6743e-11 * np.array([1, 1e5, 1e9])[ORDERS]
ENDLESS = 1e19
KINDS = ("star", "near-horizontal", "sliver", "beside a side", "beside a corner", "far", "UTM")
RULE = GaussLegendre(mp.mp).calc_nodes(4, 150)


def corner(x, y, z):
    r = mp.sqrt(x * x + y * y + z * z)
    along, across, angle = mp.log(y + r), mp.log(x + r), mp.atan(x * y / (z * r))
    p, q = 1 / (r * (y + r)), 1 / (r * (x + r))
    potential, trace = x * along + y * across - z * angle, x * p + y * q
    return np.array(
        [potential, -along, -across, -angle, x * p, y * q, -trace, 1 / r, -z * p, -z * q]
    )


def graded(low, high, centres):
    """Cuts between two levels that close in on each (level, distance of a singularity)."""
    cuts = {low, high}
    for centre, gap in centres:
        cuts.add(centre)
        while gap < abs(centre - low) + abs(centre - high):
            cuts |= {centre - gap, centre + gap}
            gap *= 6
    return sorted(cut for cut in cuts if low <= cut <= high)


@mp.workdps(90)
def fields(station, vertices, density, strike):
    """The ten fields off the outline, for a smooth ``density(upward)`` written in mpmath."""
    x0, z0 = map(mp.mpf, map(float, station))
    y1, y2 = map(mp.mpf, strike or (-ENDLESS, ENDLESS))
    ring = [(mp.mpf(float(x)) - x0, mp.mpf(float(z)) - z0) for x, z in vertices]
    total, area, crossings = 0, 0, 0
    for (xa, za), (xb, zb) in itertools.pairwise([*ring, ring[0]]):
        area += xa * zb - xb * za
        if za == zb:
            continue
        m = (xb - xa) / (zb - za)
        c = xa - m * za
        crossings += (za > 0) != (zb > 0) and c > 0
        centres = [(-c * m / (1 + m * m), abs(c) / (1 + m * m) or 1), (0, min(abs(y1), abs(y2)))]
        for low, high in itertools.pairwise(graded(min(za, zb), max(za, zb), centres)):
            for node, weight in RULE:
                z = (low + high + (high - low) * node) / 2
                mass = mp.sign(zb - za) * weight * (high - low) / 2 * density(z + z0)
                total = total + (corner(c + m * z, y2, z) - corner(c + m * z, y1, z)) * mass
    total = total * mp.sign(area)
    if crossings % 2 and y1 < 0 < y2:
        total[6] -= 4 * mp.pi * density(z0)
    return FACTORS * total.astype(float)


def random_case(rng, kind):
    """A station, a polygon, a strike, and an exponential law's surface value and decay length."""
    count = rng.integers(4, 7)
    angles = (np.arange(count) + rng.uniform(0, 0.8, count)) * 2 * np.pi / count
    vertices = rng.uniform(200, 1000, (count, 1)) * np.c_[np.cos(angles), np.sin(angles)]
    station, tiny = rng.uniform(-1200, 1200, 2), 10 ** rng.uniform(-8, 0)
    if kind == "sliver":
        vertices[:, 1] *= 1e-4
    if kind in ("sliver", "near-horizontal"):
        turn = rng.uniform(0, np.pi)
        if kind == "near-horizontal":
            turn = 10 ** rng.uniform(-16, -3) - np.arctan2(*(vertices[1] - vertices[0])[::-1])
        vertices = vertices @ [[np.cos(turn), np.sin(turn)], [-np.sin(turn), np.cos(turn)]]
    if kind in ("sliver", "near-horizontal", "beside a side", "beside a corner"):
        part = rng.uniform() * (kind != "beside a corner")
        offset = rng.normal(size=2) * (tiny if rng.uniform() < 0.6 or "beside" in kind else 700)
        station = vertices[0] + part * (vertices[1] - vertices[0]) + offset
    if kind == "far":
        station *= 10 ** rng.uniform(0.2, 7)
    shift = (6.5e6 * (kind == "UTM"), -1000)
    ends = np.sort(rng.choice([-1, 1], 2) * 10 ** rng.uniform(0, 4, 2))
    strike = [None, None, (-1e9, 1e9), tuple(ends), tuple(ends)][rng.integers(5)]
    return station + shift, vertices + shift, strike, rng.uniform(-600, -100), rng.uniform(400, 4e3)


def error(gravity, station, vertices, strike, surface, length):
    """The largest error of ``gravity`` over each order's scale, or less than that scale."""
    names = NAMES[strike is None :]
    ours = gravity(station, vertices, lambda u: surface * np.exp(u / length), names, strike=strike)
    exact = fields(station, vertices, lambda u: surface * mp.exp(u / length), strike)
    (x, z), ends = (vertices - vertices[0]).T, strike or (0, 0)
    mass = abs(x @ np.roll(z, -1) - z @ np.roll(x, -1)) / 2 * abs(surface)
    mass *= np.exp(vertices[:, 1].max() / length)
    centre = (vertices.min(axis=0) + vertices.max(axis=0)) / 2 - station
    reach = np.linalg.norm([*centre, np.mean(ends)]) + np.linalg.norm(
        [*np.ptp(vertices, axis=0), np.ptp(ends)]
    )
    floor = FACTORS * mass / reach**ORDERS * (np.ptp(ends) / reach if strike else 1)
    scale = np.maximum(floor, [abs(exact[order == ORDERS]).max() for order in ORDERS])
    return (abs(ours - exact[-len(names) :]) / scale[-len(names) :]).max()
