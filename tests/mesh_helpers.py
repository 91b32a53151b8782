"""Hostile sets of prisms, each with stations above, on and inside them."""

import numpy as np

from harmonica_polyprism.engines.prisms.pairs import prisms_at
from harmonica_polyprism.fields import GRAVITY_FIELDS

NAMES = list(GRAVITY_FIELDS)
SHAPES = ["cubes", "needles", "slabs", "one huge", "utm", "identical"]


def hostile(shape, size, count, seed=0):
    rng = np.random.default_rng(seed)
    corners = rng.uniform([0, 0, -600], [3000, 3000, -50], (size, 3))
    sides = rng.uniform(10, 40, (size, 3))
    if shape in ("needles", "slabs"):
        odd = np.eye(3, dtype=bool)[rng.integers(3, size=size)]
        sides = np.where(odd, *((300, 0.1) if shape == "needles" else (0.02, 120))) * sides / 25
    if shape == "one huge":
        sides /= 100
        corners[0], sides[0] = (-2e4, -2e4, -5e3), (5e4, 5e4, 4.7e3)
    if shape == "identical":
        corners[: size // 20], sides[: size // 20] = corners[0], sides[0]
    stations = rng.uniform([-500, -500, 0], [3500, 3500, 100], (count, 3))
    tenth = count // 10
    stations[:tenth] = np.column_stack(
        [[1500] * tenth, [1400] * tenth, np.linspace(-700, 0, tenth)]
    )
    stations[tenth : 3 * tenth] = (corners + sides * rng.uniform(0.1, 0.9, sides.shape))[
        -2 * tenth :
    ]
    shift = [6.5e5, 5.2e6, 0] if shape == "utm" else 0
    prisms = np.stack([corners + shift, corners + shift + sides], axis=2).reshape(-1, 6)
    stations += shift
    stations[tenth : 2 * tenth, 2] = prisms[-2 * tenth : -tenth, 5]  # On their tops.
    return stations.T.copy(), prisms


def unit_fields(stations, prism):
    """Ten fields of one prism of unit density by the sheets, and their scales, in their units."""
    count = stations.shape[1]
    values = prisms_at(stations.T, np.tile(prism, (count, 1)), np.ones((count, 1))).T
    sides = prism[1::2] - prism[::2]
    reach = np.linalg.norm(stations.T - prism[::2] - sides / 2, axis=1) + np.linalg.norm(sides)
    fields = GRAVITY_FIELDS.values()
    orders, factors = np.array([f.order for f in fields]), np.array([[f.factor] for f in fields])
    largest = [np.fmax.reduce(abs(values[orders == order])) for order in orders]
    scales = np.fmax(largest, sides.prod() / reach ** (orders[:, None] + 1))
    return values * factors, scales * abs(factors)
