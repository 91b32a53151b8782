"""Any form of density on a set of prisms, as Chebyshev series on pieces of them."""

from typing import Any

import numpy as np

from ...density.approximation import RELATIVE_ERROR, approximate, is_function
from ...density.laws import select_bodies, warn_above_origin
from ...engines.prisms.engine import Prisms, prisms_with_mass
from ...engines.prisms.profiles import Profile, piece_tree
from ...inputs.checks import check_finite
from ...inputs.encoding import decode_values, read_values
from ...inputs.quantities import HEIGHT, Quantity, extremes
from ...numerics.arrays import TOP, Array
from .polynomials import coefficient_rows, series_on_prisms


def read_origins(origin: Any, bounds: Array) -> Array:
    """The height from which each prism's density is measured."""
    if type(origin) is float and origin == 0:
        return np.zeros(len(bounds))
    advice = f'Pass a number, one number per prism (shape ({len(bounds)},)), or "top".'
    if isinstance(origin, str):
        if origin != "top":
            raise ValueError(f"Origin {origin!r} not recognized. {advice}")
        return bounds[:, TOP]
    heights = read_values(origin, "origin", HEIGHT)
    if heights.shape not in ((), (len(bounds),)):
        raise ValueError(f"Got origin of shape {heights.shape} for {len(bounds)} prisms. {advice}")
    check_finite(heights, "origin")
    return np.broadcast_to(heights, len(bounds))


def fill_prisms(
    bounds: Array,
    density: Any,
    origin: Array,
    single: bool,
    name: str,
    quantity: Quantity,
    stations: Array,
    axis: int = 2,
    may_share: bool = True,
    relative_error: float = RELATIVE_ERROR,
    body: str = "prism",
) -> Prisms:
    """
    The prisms with a density that varies along one axis; ``stations`` are places along it.

    ``single`` says that the prism came as a flat list, and ``name`` is the argument's, for errors.
    With ``may_share``, a function of many pieces becomes a `Profile`, and the prisms stay whole.
    """
    lower, upper = bounds[:, 2 * axis], bounds[:, 2 * axis + 1]
    if not is_function(density):
        values, scale = decode_values(density, name, quantity)
        check_finite(values, name)
        rows = coefficient_rows(values, len(bounds), single, name)
        series = series_on_prisms(rows, origin, lower, upper, name)
        if series.shape[1] == 1:
            quantity.check(values, name, scale)
        elif not quantity.check_markers(values, name, scale):
            quantity.check_range(*extremes(series[:, 0]), name)
        return prisms_with_mass(bounds, series, np.arange(len(bounds)), axis)
    solid = prisms_with_mass(bounds, np.ones((len(bounds), 1)), np.arange(len(bounds)), axis)
    index = solid.index
    density = select_bodies(density, index, len(bounds), name)
    if not index.size:
        return solid
    origin, (lower, upper) = origin[index], solid.bounds[:, 2 * axis : 2 * axis + 2].T
    low = lower - origin
    high = np.maximum(upper - origin, np.nextafter(low, np.inf))

    def describe(i: int, u: float) -> str:
        place = ("easting", "northing", "height" if body == "prism" else "radius")[axis]
        return f"{body} {index[i]} at {place} {u + origin[i]:.10g} m"

    pieces = approximate(density, low, high, describe, relative_error, may_share)
    quantity.check_range(*extremes(pieces.chebyshev[:, 0]), name)
    warn_above_origin(density, high)
    if pieces.shared:
        tree = piece_tree(pieces.low, pieces.high, pieces.chebyshev)
        profile = Profile(tree, np.column_stack([low, high, origin, solid.series]))
        whole = Prisms(solid.bounds, profile.projections(), index, axis, profile=profile)
        has_mass = whole.series.any(axis=1)
        return whole if has_mass.all() else whole.subset(has_mass)
    owner = pieces.owner
    cuts = np.flatnonzero(np.diff(owner) == 0)
    heights = pieces.high[cuts] + origin[owner[cuts]]
    # A station on a cut would take the limit from outside of both pieces, though it is inside.
    while cuts.size and (hit := np.isin(heights, stations)).any():
        heights[hit] -= np.spacing(np.maximum(abs(heights), 1.0)[hit])
    parts = solid.bounds[owner]
    heights = np.clip(heights, lower[owner[cuts]], upper[owner[cuts]])
    parts[cuts, 2 * axis + 1] = parts[cuts + 1, 2 * axis] = heights
    return prisms_with_mass(parts, pieces.chebyshev * solid.series[owner], index[owner], axis)
