"""Tesseroids by brute force in Earth-centred coordinates, sharing nothing with the package."""

import numpy as np

RADIUS, G = 6_371_000.0, 6.6743e-11


def frame(longitude, latitude):
    """East, north and up, as rows."""
    lon, lat = np.radians(longitude), np.radians(latitude)
    east = np.stack([-np.sin(lon), np.cos(lon), 0 * lon], -1)
    up = np.stack([np.cos(lat) * np.cos(lon), np.cos(lat) * np.sin(lon), np.sin(lat)], -1)
    return np.stack([east, np.cross(up, east), up], -2)


def tesseroids(topography, reference=0.0):
    """West, east, south, north, bottom and top of each cell of a (latitude, longitude) grid."""
    latitude, longitude = (topography[d].values for d in topography.dims)
    lon, lat = np.meshgrid(longitude, latitude)
    a, b, heights = np.diff(longitude)[0] / 2, np.diff(latitude)[0] / 2, topography.values
    sides = (
        lon - a,
        lon + a,
        lat - b,
        lat + b,
        np.minimum(heights, reference),
        np.maximum(heights, reference),
    )
    return np.stack(sides, -1).reshape(-1, 6)


def derivatives(station, boxes, sources, count=3):
    """
    For each column of ``sources(owner, height)``: potential, vector and tensor, SI without G.

    Boxes are halved until they are three times their size away, then take count³ Gauss points.
    The station must be outside them.
    """
    axes = frame(*station[:2])
    position, owner = (RADIUS + station[2]) * axes[2], np.arange(len(boxes))
    nodes, weights = np.polynomial.legendre.leggauss(count)
    nodes = np.stack(np.meshgrid(nodes, nodes, nodes), -1).reshape(-1, 3)
    weights = np.einsum("i,j,k", weights, weights, weights).ravel()
    totals = [0, 0, 0]
    while len(boxes):
        centre, half = (boxes[:, 1::2] + boxes[:, ::2]) / 2, (boxes[:, 1::2] - boxes[:, ::2]) / 2
        sizes = (
            2
            * half
            * np.c_[111e3 * np.cos(np.radians(centre[:, 1])), np.tile([111e3, 1], (len(half), 1))]
        )
        middle = (RADIUS + centre[:, 2:]) * frame(centre[:, 0], centre[:, 1])[:, 2]
        far = np.linalg.norm(middle - position, axis=1) > 4 * sizes.max(axis=1)
        lon, lat, z = (centre[far, None] + half[far, None] * nodes).reshape(-1, 3).T
        volume = np.outer(half[far].prod(axis=1), weights).ravel() * np.radians(1) ** 2
        mass = (
            sources(np.repeat(owner[far], count**3), z).T
            * volume
            * (RADIUS + z) ** 2
            * np.cos(np.radians(lat))
        )
        r = ((RADIUS + z)[:, None] * frame(lon, lat)[:, 2] - position) @ axes.T
        q = 1 / np.linalg.norm(r, axis=1)
        outer = (r[:, :, None] * r[:, None]).reshape(-1, 9)
        tensor = (3 * mass * q**5 @ outer).reshape(*mass.shape[:-1], 3, 3)
        tensor -= (mass @ q**3)[..., None, None] * np.eye(3)
        totals = [a + b for a, b in zip(totals, (mass @ q, mass * q**3 @ r, tensor), strict=True)]
        boxes, owner, axis = boxes[~far], np.tile(owner[~far], 2), sizes[~far].argmax(axis=1)
        rows, lower, upper = np.arange(len(boxes)), boxes.copy(), boxes.copy()
        lower[rows, 2 * axis + 1] = upper[rows, 2 * axis] = centre[~far][rows, axis]
        boxes = np.vstack([lower, upper])
    return totals


def gravity(station, boxes, density, origins=0.0, count=3):
    """The ten fields in Harmonica's units. ``density`` is by box, or a function of height."""
    origins = np.broadcast_to(origins, len(boxes))
    by_box = None if callable(density) else np.broadcast_to(density, len(boxes))
    v, g, t = derivatives(
        station, boxes, lambda n, z: density(z - origins[n]) if by_box is None else by_box[n], count
    )
    tensor = t[0, 0], t[1, 1], t[2, 2], t[0, 1], -t[0, 2], -t[1, 2]
    return G * np.array([v, *1e5 * g * [1, 1, -1], *1e9 * np.array(tensor)])


def magnetic(station, boxes, magnetization):
    """B in nT. ``magnetization(z)`` is east, north and up at each box's centre."""
    frames = frame(boxes[:, :2].mean(axis=1), boxes[:, 2:4].mean(axis=1)) @ frame(*station[:2]).T
    tensors = derivatives(
        station, boxes, lambda n, z: np.einsum("an,nab->nb", magnetization(z), frames[n])
    )[2]
    return 100.0 * np.einsum("jij->i", tensors)


def random_case(rng):
    """A station outside a tesseroid of any shape and place, with heights, and a density."""
    width, length = np.minimum(10 ** rng.uniform(-3, 2.3) * 10 ** rng.uniform(-1, 1, 2), [300, 170])
    west, south = rng.uniform(-180, 180), np.clip(rng.uniform(-130, 110), -90, 90 - length)
    top, thickness = rng.uniform(-4e6, 1e4), 10 ** rng.uniform(1, 6.8)
    bottom = max(top - thickness, -RADIUS)
    box = np.array([west, west + width, south, min(south + length, 90), bottom, top])
    spread = 10 ** rng.uniform(-0.5, 2) * rng.uniform(-1, 1, 2)
    lon, lat = west + width * (0.5 + spread[0]), south + length * (0.5 + spread[1])
    above = max(1e5 * max(width, length), thickness) * 10 ** rng.uniform(-3, 1)
    # Earth-centred coordinates cannot resolve a station that is a hair's breadth from a wall.
    clear = min((lon - west) % 360 - width, (west - lon) % 360) * 1e5 * np.cos(np.radians(lat))
    beside = abs(lat) < 90 and clear > 1 and rng.random() < 0.5
    height = rng.uniform(bottom, top) if beside else top + above
    rate = rng.choice([0, 1, 4]) / (top - bottom)
    return (lon % 360, np.clip(lat, -90, 90), height), box, lambda u: 1000 * np.exp(rate * u)


def error_of_scale(compute, station, box, density):
    """The worst error of ``compute(coordinates, tesseroid, density, fields)``, for each order."""
    names = ["potential", "g_e", "g_n", "g_z", "g_ee", "g_nn", "g_zz", "g_en", "g_ez", "g_nz"]
    expected = gravity(station, box[None], density, box[5], count=6)
    uniform = abs(gravity(station, box[None], 1000.0))
    given = (*station[:2], RADIUS + station[2]), box + RADIUS * (np.arange(6) > 3), density
    return [
        abs(np.array(compute(*given, names[some])) - expected[some]).max() / uniform[some].max()
        for some in (slice(1), slice(1, 4), slice(4, 10))
    ]
