"""
Meshes for the tests, and a polyhedron's fields by brute force in mpmath.

Only the potential is a formula, face by face and side by side. The rest are its differences.
"""

import itertools

import mpmath as mp
import numpy as np
from prism_reference import ORDERS, UNITS

BOX_FACES = [(0, 1, 3, 2), (4, 5, 7, 6), (0, 1, 5, 4), (2, 3, 7, 6), (0, 2, 6, 4), (1, 3, 7, 5)]
TETRAHEDRON_FACES = list(itertools.combinations(range(4), 3))


def box(prism):
    return np.array(list(itertools.product(*np.reshape(prism, (3, 2)))), float), BOX_FACES


def extruded(outline, bottom, top):
    n = len(outline)
    vertices = np.vstack([np.column_stack([outline, np.broadcast_to(z, n)]) for z in (bottom, top)])
    walls = [(k, (k + 1) % n, n + (k + 1) % n, n + k) for k in range(n)]
    return vertices.astype(float), [tuple(range(n)), tuple(range(n, 2 * n)), *walls]


def _cross(a, b):
    return np.array([a[i - 2] * b[i - 1] - a[i - 1] * b[i - 2] for i in range(3)])


def _unit(a):
    return a / mp.sqrt(a @ a)


def _outward_triangles(vertices, faces):
    """The faces of a convex body as fans, each triangle anticlockwise from outside."""
    for first, *others in faces:
        for second, third in itertools.pairwise(others):
            a, b, c = vertices[[first, second, third]]
            heights = (vertices - a) @ _unit(_cross(b - a, c - a))
            assert min(max(heights), -min(heights)) < 1e-100, "The body must be convex."
            yield (a, b, c) if sum(heights) < 0 else (a, c, b)


def _potential(point, sides):
    total = 0
    for a, b, normal, along, outward in sides:
        a, b = a - point, b - point
        h, p = normal @ a, outward @ a
        for sign, end in ((-1, a), (1, b)):
            s, r = along @ end, mp.sqrt(end @ end)
            angle = mp.atan(p * s / (p * p + h * h + abs(h) * r))
            total += sign * h * (p * mp.log(s + r) - abs(h) * angle) / 2
    return total


def fields(station, vertices, faces):
    """The ten fields of a convex body of unit density, at a station off the surface."""
    with mp.workdps(150):
        exact = np.vectorize(mp.mpf, otypes=[object])
        sides = []
        for a, b, c in _outward_triangles(exact(np.array(vertices, float)), faces):
            normal = _unit(_cross(b - a, c - a))
            for p, q in ((a, b), (b, c), (c, a)):
                sides.append((p, q, normal, _unit(q - p), _cross(_unit(q - p), normal)))
        point, step = exact(np.array(station, float)), mp.mpf(10) ** -35

        def at(offset):
            return _potential(point + offset.astype(object) * step, sides)

        axes = np.diag([1, 1, -1])  # The names' z points down.
        centre, ahead, behind = at(0 * axes[0]), [at(a) for a in axes], [at(-a) for a in axes]
        values = [centre, *((p - q) / (2 * step) for p, q in zip(ahead, behind, strict=True))]
        values += [(p - 2 * centre + q) / step**2 for p, q in zip(ahead, behind, strict=True)]
        values += [
            (at(axes[i] + axes[j]) - ahead[i] - ahead[j] + centre) / step**2
            for i, j in ((0, 1), (0, 2), (1, 2))
        ]
        return np.array([float(value) for value in values]) * UNITS[ORDERS]


def error(values, expected, floor=(0, 0, 0)):
    """The largest error in ten fields, over the largest component of the same order there."""
    values, expected = np.array(values), np.array(expected)
    np.testing.assert_array_equal(np.isnan(values), np.isnan(expected))
    values, expected = np.nan_to_num(values), np.nan_to_num(expected)
    scales = np.array([np.maximum(abs(expected[k == ORDERS]).max(0), floor[k]) for k in range(3)])
    return (abs(values - expected) / np.maximum(scales[ORDERS], 1e-300)).max()
