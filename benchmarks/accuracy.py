"""The prisms' error in all ten fields, against brute force in mpmath."""

import warnings

import numpy as np

import harmonica_polyprism as hp

from .common import heading, reference, row
from .prisms import CUBIC, FIELDS, basin

PROMISE = 1e-10
PROMISED_DEGREE, HIGHEST_DEGREE = 20, 40

exact = reference("prism_reference")


def run(quick: bool = False) -> None:
    """Print the largest error of each degree, and of the cubic basin's prisms."""
    count = 1 if quick else 10
    for degrees, target in (
        (range(PROMISED_DEGREE + 1), PROMISE),
        (range(PROMISED_DEGREE + 1, HIGHEST_DEGREE + 1), None),
    ):
        heading(f"Prisms against mpmath: largest error of ten fields, {count} cases a degree")
        errors = []
        for degree in degrees[:: 10 if quick else 1]:
            rng = np.random.default_rng(degree)
            errors.append(max(_error(*exact.random_case(rng, degree)) for _ in range(count)))
            row(f"degree {degree}", errors[-1], "of scale")
        row(f"degrees {degrees[0]} to {degrees[-1]}", max(errors), "of scale", at_most=target)
    _basin(4 if quick else 100)


def _basin(count: int) -> None:
    heading(f"The cubic basin against mpmath: {count} pairs of a station and a prism")
    stations, prisms = basin()
    pairs = np.random.default_rng(0).integers(len(prisms), size=(count, 2))
    pairs[::4, 1] = pairs[::4, 0]  # A quarter of the stations are right above their prism.
    points = np.transpose(stations)
    error = max(_error(points[i], prisms[j], CUBIC[0], 0.0) for i, j in pairs)
    row("cubic basin: largest error of ten fields", error, "of scale", at_most=PROMISE)


def _error(station: np.ndarray, prism: np.ndarray, powers: np.ndarray, origin: float) -> float:
    with warnings.catch_warnings():
        warnings.filterwarnings("ignore", "Found observation point")  # Some are on edges.
        values = hp.prism_gravity_polynomial(station, prism, powers, FIELDS, origin=origin)
    return exact.error(np.array(values), station, prism, powers, origin)
