"""
Prisms that share one density profile of many pieces, such as a log.

The pieces are the leaves of a binary tree. Each node keeps the weights of a product integration
rule, with which a horizontal sheet's field S is integrated over the node however rough ρ is:

    ∫ρ(z)·S(z) dz ≈ Σ wₖ·S(zₖ),   where wₖ = ∫ρ(z)·Lₖ(z) dz,

and the Lagrange polynomials Lₖ belong to the node's 32 Gauss-Legendre points zₖ. The error is that
of interpolating S alone. The rule is exact to degree 31, so the weights of any run of nodes follow
from theirs by sums, without differences that could cancel.
"""

import math
from dataclasses import dataclass
from typing import Any, NamedTuple

import numpy as np

from ...fields import DENSITY, EE, EN, EU, NN, NU, UU, E, N
from ...numerics.arrays import BOTTOM, EAST, NORTH, SOUTH, TOP, WEST, Array, plain
from ...numerics.jit import bare_kernel, inline
from ...numerics.lanes import WIDTH, load, splat, store, total, variable
from ...threads import serial_blas
from .sheets import (
    _ELLIPSE,
    NUDGE,
    Side,
    add_panel,
    density_at_station,
    mirror,
    off_plane,
    sheet_fields,
)

# Interpolation at this many points converges as fast as the Gauss rule of ``sheets.py``.
_POINTS = 2 * WIDTH
_NODES, _WEIGHTS = np.polynomial.legendre.leggauss(_POINTS)
_SHARES = _WEIGHTS / 2
_CHEBYSHEV = np.polynomial.chebyshev.chebvander(_NODES, _POINTS - 1)
_MOMENTS_TO_WEIGHTS = np.linalg.inv(_CHEBYSHEV)
_WEIGHTS_TO_SERIES = _MOMENTS_TO_WEIGHTS.T / _SHARES[:, None]
# Half as many points converge as fast on the ellipse whose radius is the square, 9.
_FEW_NODES, _WIDE_ELLIPSE = np.polynomial.legendre.leggauss(WIDTH)[0], 2 * _ELLIPSE**2 - 1
_TO_FEW_WEIGHTS = _CHEBYSHEV[:, :WIDTH] @ np.linalg.inv(
    np.polynomial.chebyshev.chebvander(_FEW_NODES, WIDTH - 1)
)
# The points of both rules, as fractions of a node's thickness from its bottom.
_FRACTIONS = (np.append(_NODES, _FEW_NODES) + 1) / 2
# The columns of `Profile.spans`.
_LOW, _HIGH, _ORIGIN, _SIGN = range(4)


class PieceTree(NamedTuple):
    """Node 1 is the root, node n has the children 2n and 2n + 1, and the last half are leaves."""

    low: Array
    high: Array
    weights: Array  # of the full rule and then the short one, for a unit of thickness
    series: Array  # of the leaves, without the empty ones that fill up the last level


@dataclass(frozen=True)
class Profile:
    """
    A density of ``u = height − origin``, and the part of it that each prism holds.

    A row of ``spans`` has a prism's lowest and highest u, which must be ends of pieces, its origin,
    and the sign of its density.
    """

    tree: PieceTree
    spans: Array

    def subset(self, chosen: Any) -> "Profile":
        """Select some of the prisms."""
        return Profile(self.tree, self.spans[chosen])

    def projections(self) -> Array:
        """For each prism, the Chebyshev series that has the first 32 moments of its density."""
        with serial_blas:
            weights = _merged(self.tree, self.spans[:, _LOW], self.spans[:, _HIGH], 1)
            return np.asarray(weights @ _WEIGHTS_TO_SERIES * self.spans[:, [_SIGN]])

    def at(self, stations: Array, bounds: Array) -> Array:
        """The ten components of each prism at a station of its own, as from `prisms_at`."""
        return self._walk(stations, bounds)[:, :DENSITY]

    def densities(self, heights: Array, bounds: Array) -> Array:
        """The density at a height in each prism. At a jump, it is the side that `at` takes."""
        # On a vertical edge the walk must reach the leaf that holds the height.
        return self._walk(np.column_stack([bounds[:, [WEST, SOUTH]], heights]), bounds)[:, DENSITY]

    def _walk(self, stations: Array, bounds: Array) -> Array:
        out = np.zeros((len(bounds), DENSITY + 1))
        arrays = plain(stations), plain(bounds), plain(self.spans)
        _sum_nodes(*arrays, self.tree, np.empty(DENSITY), out)
        return np.asarray(out * self.spans[:, [_SIGN]])


def piece_tree(low: Array, high: Array, series: Array) -> PieceTree:
    """Build the tree of ascending pieces, which have Chebyshev series and may leave gaps."""
    first = 1 << (len(low) - 1).bit_length()
    lows, highs = np.full((2, 2 * first), high[-1])
    tree = PieceTree(lows, highs, np.zeros((2 * first, _FRACTIONS.size)), plain(series))
    leaves = slice(first, first + len(low))
    lows[leaves], highs[leaves] = low, high
    levels = [slice(2**n, 2 ** (n + 1)) for n in reversed(range(first.bit_length() - 1))]
    for level in levels:
        children = slice(level.stop, 2 * level.stop)
        lows[level], highs[level] = lows[children][::2], highs[children][1::2]
    full, short = np.hsplit(tree.weights, [_POINTS])
    with serial_blas:
        full[leaves] = series @ (_CHEBYSHEV.T[: series.shape[1]] * _SHARES)
        for level in levels:
            full[level] = _merged(tree, lows[level], highs[level], level.stop)
        short[:] = full @ _TO_FEW_WEIGHTS
    return tree


def _merged(tree: PieceTree, low: Array, high: Array, first: int) -> Array:
    """The weights of some ranges, from those of the nodes from number ``first`` on."""
    moments = np.empty((len(low), _POINTS))
    _moments(tree, plain(low), plain(high), first, np.empty((_POINTS, WIDTH)), moments)
    return np.asarray(moments @ _MOMENTS_TO_WEIGHTS)


@inline
def _next_node(node: int) -> int:
    """The node that follows all the descendants of one, or 0 at the end."""
    while node & 1:
        node >>= 1
    return node + 1 if node else 0


@bare_kernel
def _moments(tree: PieceTree, low: Array, high: Array, first: int, work: Array, out: Array) -> None:
    """Put the means of the density times each Chebyshev polynomial of a range in ``out``."""
    for row in range(len(low)):
        for n in range(_POINTS):
            store(work, n * WIDTH, splat(0.0))
        node, length = variable(1), high[row] - low[row]
        while node:
            start, end = tree.low[node], tree.high[node]
            if start < high[row] and end > low[row]:
                if node < first or start < low[row] or end > high[row]:
                    node *= 2
                    continue
                share, offset = (end - start) / length, (start - low[row]) / length
                for lane in range(0, _POINTS, WIDTH):
                    s = 2.0 * (offset + share * load(_FRACTIONS, lane)) - 1.0
                    term = share * load(tree.weights[node], lane)
                    following = s * term
                    for n in range(_POINTS):
                        store(work, n * WIDTH, load(work, n * WIDTH) + term)
                        term, following = following, 2.0 * s * following - term
            node = _next_node(node)
        for n in range(_POINTS):
            out[row, n] = total(load(work, n * WIDTH))


@inline
def _height(u: float, span: Array, box: Array, station: float) -> float:
    """The height of a piece's end, kept within the prism."""
    if u >= span[_HIGH]:
        return box[TOP]
    height = u + span[_ORIGIN]
    height = height if height < box[TOP] else box[TOP]
    # A station on a cut would take the limit from outside of both pieces, though it is inside.
    # The cut moves down by one float: a little over half of their spacing rounds to all of it.
    below = station - (1.001 * 2.0**-53 * abs(station) if abs(station) > 2.0 else 2.0**-52)
    if below < height <= station:
        height = below
    return height if u > span[_LOW] and height > box[BOTTOM] else box[BOTTOM]


@inline
def _rule_fields(x: Side, y: Side, z: Side, weights: Array, out: Array) -> bool:
    """Put a node's ten components in ``out``. Returns False if the station is too near for that."""
    x1, x2, east = mirror(x)
    y1, y2, north = mirror(y)
    level, _, up = mirror(z)
    gap = math.sqrt(x1 * x1 + y1 * y1) if x1 > 0.0 and y1 > 0.0 else abs(x1 if x1 > y1 else y1)
    # The sheets' singularities at ±i·gap must lie outside the node's Bernstein ellipse.
    foci = math.sqrt(level * level + gap * gap) + math.sqrt((level + z[2]) ** 2 + gap * gap)
    if level < 0.0 or foci < _ELLIPSE * z[2]:
        return False
    smallest = z[2]
    for length in (x[2], y[2], abs(x1), abs(y1)):
        if 0.0 < length < smallest:
            smallest = length
    x1, y1 = off_plane(x1, NUDGE * smallest), off_plane(y1, NUDGE * smallest)
    for component in range(DENSITY):
        out[component] = 0.0
    first, last = (0, _POINTS) if foci < _WIDE_ELLIPSE * z[2] else (_POINTS, len(weights))
    for lane in range(first, last, WIDTH):
        fractions = load(_FRACTIONS, lane)
        levels = level + z[2] * (fractions if up > 0.0 else 1.0 - fractions)
        add_panel((x1, x2, x[2]), (y1, y2, y[2]), levels, z[2] * load(weights, lane), 1.0, up, out)
    out[UU] = -out[EE] - out[NN]
    out[E] *= east
    out[EU] *= east
    out[N] *= north
    out[NU] *= north
    out[EN] *= east * north
    return True


@inline
def _leaf_fields(x: Side, y: Side, z: Side, series: Array, out: Array) -> float:
    """Put a leaf's ten components in ``out``. Returns its density at the station's height, or 0."""
    degree = len(series) - 1
    while degree >= 0 and series[degree] == 0.0:
        degree -= 1
    if degree < 0:  # Without mass, it has no singular edges.
        for component in range(DENSITY):
            out[component] = 0.0
        return 0.0
    sheet_fields(x, y, z, series, degree, out)
    return density_at_station(z, series, degree) if z[0] <= 0.0 <= z[1] else 0.0


@bare_kernel
def _sum_nodes(
    stations: Array, bounds: Array, spans: Array, tree: PieceTree, part: Array, out: Array
) -> None:
    """For each prism, add the largest nodes that are far enough from its station, or leaves."""
    first_leaf = len(tree.low) // 2
    for p in range(len(bounds)):
        box, at, span = bounds[p], stations[p], spans[p]
        x = (box[WEST] - at[0], box[EAST] - at[0], box[EAST] - box[WEST])
        y = (box[SOUTH] - at[1], box[NORTH] - at[1], box[NORTH] - box[SOUTH])
        node = variable(1)
        while node:
            start, end = tree.low[node], tree.high[node]
            bottom, top = _height(start, span, box, at[2]), _height(end, span, box, at[2])
            if top > bottom:
                z = (bottom - at[2], top - at[2], top - bottom)
                inside = start >= span[_LOW] and end <= span[_HIGH]
                if not (inside and _rule_fields(x, y, z, tree.weights[node], part)):
                    if node < first_leaf:
                        node *= 2
                        continue
                    out[p, DENSITY] += _leaf_fields(x, y, z, tree.series[node - first_leaf], part)
                for component in range(DENSITY):
                    out[p, component] += part[component]
            node = _next_node(node)
