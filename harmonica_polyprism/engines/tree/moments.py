"""
The moments of the nodes, in the form of ``numerics/multipoles.py``, and the transpose of that map.

``moments[node, channel, n]`` holds the real and the imaginary part of ∫ρ·(k·x)ⁿ/n! dV, with the
angles of k in the lanes and x in radii from the node's centre. Summed over n that is the integral
of exp(k·x), which for a prism is a product of three series, and for a shifted node one of two.
"""

import math
from typing import NamedTuple

import numpy as np
from numpy.polynomial import chebyshev, legendre

from ...numerics.arrays import BOTTOM, EAST, NORTH, SOUTH, TOP, WEST, Array, Indices
from ...numerics.chebyshev import MAX_DEGREE
from ...numerics.jit import bare, bare_kernel, inline
from ...numerics.lanes import WIDTH, Lanes, load, splat, store, total
from ...numerics.multipoles import null_angles
from .lists import DEGREES
from .nodes import BoxTree

_COS, _SIN = null_angles(WIDTH)
# The factor iⁿ of the horizontal series is real for even n and imaginary for odd: its sign.
_SIGNS = np.resize([1.0, 1.0, -1.0, -1.0], DEGREES)
_PLAN = np.array(
    [[_SIGNS[n] * _COS**i * _SIN ** max(n - i, 0) for i in range(DEGREES)] for n in range(DEGREES)]
)
_INVERSE_FACTORIALS = 1 / np.array([math.factorial(n) for n in range(DEGREES + 1)], float)
_NODES = np.ascontiguousarray(legendre.leggauss(WIDTH)[0])
_ROW = 2 * WIDTH
_CHILD, _PARENT, _CHILD_SLOT, _PARENT_SLOT = range(4)  # The columns of ``links``.
#: The numbers in a node's moments, for each channel.
MOMENTS = DEGREES * _ROW


def _mass_table() -> Array:
    """Row j: masses at the Gauss nodes that have the moments of the j-th Chebyshev polynomial."""
    places, weights = legendre.leggauss(WIDTH + MAX_DEGREE)
    basis = legendre.legvander(places, WIDTH - 1) @ np.linalg.inv(
        legendre.legvander(_NODES, WIDTH - 1)
    )
    return np.ascontiguousarray(chebyshev.chebvander(places, MAX_DEGREE).T * weights / 2 @ basis)


_MASSES = _mass_table()


class MomentScratch(NamedTuple):
    """One column's series along each axis, and the lanes of the product of the first two."""

    axes: Array
    plan: Array
    #: The column's masses at the Gauss nodes, times each power of their heights.
    powers: Array

    @classmethod
    def make(cls) -> "MomentScratch":
        """Allocate the work arrays of one thread."""
        return cls(np.empty((3, DEGREES)), np.empty((DEGREES, WIDTH)), np.zeros((DEGREES, WIDTH)))


def by_columns(tree: BoxTree, nodes: Indices, prisms: Array) -> Indices:
    """The prisms in an order that keeps them in their ``nodes``, with each column's together."""
    starts = np.zeros(len(prisms) + 1, np.int64)
    starts[tree.first[nodes]] = starts[tree.end[nodes]] = 1
    return np.lexsort((prisms[:, SOUTH], prisms[:, WEST], np.cumsum(starts[:-1])))


@inline
def _column_end(prisms: Array, order: Indices, first: int, end: int) -> int:
    """The end of the run of prisms that have the same outline."""
    p = order[first]
    for n in range(first + 1, end):
        for side in range(BOTTOM):
            if prisms[order[n], side] != prisms[p, side]:
                return n
    return end


@inline
def _levels(prisms: Array, p: int, centre: float, unit: float) -> tuple[Lanes, float]:
    """The heights of a prism's Gauss nodes, and its volume."""
    height = prisms[p, TOP] - prisms[p, BOTTOM]
    levels = (prisms[p, BOTTOM] - centre + 0.5 * height * (1.0 + load(_NODES, 0))) * unit
    area = (prisms[p, EAST] - prisms[p, WEST]) * (prisms[p, NORTH] - prisms[p, SOUTH])
    return levels, area * height


@bare
def _prepare(prism: Array, centre: Array, unit: float, scratch: MomentScratch) -> None:
    """Fill the horizontal series, which all prisms of a column share."""
    axes, plan, _ = scratch
    for axis in range(2):
        low, high = (
            (prism[2 * axis] - centre[axis]) * unit,
            (prism[2 * axis + 1] - centre[axis]) * unit,
        )
        # (highⁿ⁺¹ − lowⁿ⁺¹)/(high − low), without the difference.
        quotient, power = 0.0, 1.0
        for n in range(DEGREES):
            quotient, power = quotient * high + power, power * low
            axes[axis, n] = quotient * _INVERSE_FACTORIALS[n + 1]
    for n in range(DEGREES):
        term = splat(0.0)
        for i in range(n + 1):
            term += axes[0, i] * axes[1, n - i] * load(_PLAN, (n * DEGREES + i) * WIDTH)
        store(plan, n * WIDTH, term)


@bare_kernel
def gather_prisms(
    tree: BoxTree,
    nodes: Indices,
    prisms: Array,
    order: Indices,
    series: Array,
    scratch: MomentScratch,
    moments: Array,
) -> None:
    """Add ∫ρ·(k·x)ⁿ/n! dV over each node's prisms, where ρ is ``series[prism, channel]``."""
    axes, plan, powers = scratch
    for slot, node in enumerate(nodes):
        centre, unit, first = tree.centres[node], 1 / tree.radii[node], tree.first[node]
        while first < tree.end[node]:
            end = _column_end(prisms, order, first, tree.end[node])
            _prepare(prisms[order[first]], centre, unit, scratch)
            for channel in range(series.shape[1]):
                at = (slot * series.shape[1] + channel) * MOMENTS
                for i in range(first, end):
                    p, masses = order[i], splat(0.0)
                    levels, volume = _levels(prisms, p, centre[2], unit)
                    for j in range(series.shape[2]):
                        masses += volume * series[p, channel, j] * load(_MASSES, j * WIDTH)
                    for n in range(DEGREES):
                        store(powers, n * WIDTH, load(powers, n * WIDTH) + masses)
                        masses *= levels
                for n in range(DEGREES):
                    axes[2, n] = total(load(powers, n * WIDTH)) * _INVERSE_FACTORIALS[n]
                    store(powers, n * WIDTH, splat(0.0))
                for row in range(2 * DEGREES):
                    term = load(moments, at + row * WIDTH)
                    for n in range(row % 2, row // 2 + 1, 2):
                        term += axes[2, row // 2 - n] * load(plan, n * WIDTH)
                    store(moments, at + row * WIDTH, term)
            first = end


@bare_kernel
def scatter_to_prisms(
    tree: BoxTree,
    nodes: Indices,
    prisms: Array,
    order: Indices,
    series: Array,
    scratch: MomentScratch,
    moments: Array,
) -> None:
    """The transpose of `gather_prisms`: set ``series``."""
    axes, plan, _ = scratch
    for slot, node in enumerate(nodes):
        centre, unit, first = tree.centres[node], 1 / tree.radii[node], tree.first[node]
        while first < tree.end[node]:
            end = _column_end(prisms, order, first, tree.end[node])
            _prepare(prisms[order[first]], centre, unit, scratch)
            for channel in range(series.shape[1]):
                at = (slot * series.shape[1] + channel) * MOMENTS
                for k in range(DEGREES):
                    term = splat(0.0)
                    for n in range(DEGREES - k):
                        row = at + (n + k) * _ROW + n % 2 * WIDTH
                        term += load(plan, n * WIDTH) * load(moments, row)
                    axes[2, k] = total(term) * _INVERSE_FACTORIALS[k]
                for i in range(first, end):
                    p, masses = order[i], splat(0.0)
                    levels, volume = _levels(prisms, p, centre[2], unit)
                    for k in range(DEGREES - 1, -1, -1):
                        masses = masses * levels + axes[2, k]
                    for j in range(series.shape[2]):
                        series[p, channel, j] = volume * total(masses * load(_MASSES, j * WIDTH))
            first = end


@inline
def _times(a: tuple[Lanes, Lanes], b: tuple[Lanes, Lanes]) -> tuple[Lanes, Lanes]:
    return a[0] * b[0] - a[1] * b[1], a[0] * b[1] + a[1] * b[0]


@bare_kernel
def shift_moments(
    tree: BoxTree, links: Indices, upwards: bool, powers: Array, moments: Array
) -> None:
    """
    Add children's moments to their parents', or else apply the transpose of that.

    For a child at d from its parent, the binomial theorem gives Mₙ = Σⱼ Mₙ₋ⱼ(child)·(k·d)ʲ/j!.
    Each of ``links`` is a child and its parent, then their places in ``moments``. They are in the
    tree's order, and are taken backwards on the way up.
    """
    for step in range(len(links)):
        link = links[len(links) - 1 - step if upwards else step]
        child, parent, unit = (
            tree.centres[link[_CHILD]],
            tree.centres[link[_PARENT]],
            1 / tree.radii[link[_PARENT]],
        )
        across = (child[0] - parent[0]) * load(_COS, 0) + (child[1] - parent[1]) * load(_SIN, 0)
        shift = splat((child[2] - parent[2]) * unit), across * (unit if upwards else -unit)
        power = splat(1.0), splat(0.0)
        for n in range(DEGREES):
            store(powers, n * _ROW, power[0] * _INVERSE_FACTORIALS[n])
            store(powers, n * _ROW + WIDTH, power[1] * _INVERSE_FACTORIALS[n])
            power = _times(power, shift)
        for channel in range(moments.shape[1]):
            own = (link[_CHILD_SLOT] * moments.shape[1] + channel) * MOMENTS
            above, scale = (link[_PARENT_SLOT] * moments.shape[1] + channel) * MOMENTS, 1.0
            for n in range(DEGREES):
                for k in range(DEGREES - n):
                    source, target = own + n * _ROW, above + (n + k) * _ROW
                    if not upwards:
                        source, target = target, source
                    power = load(powers, k * _ROW), load(powers, k * _ROW + WIDTH)
                    term = _times(power, (load(moments, source), load(moments, source + WIDTH)))
                    store(moments, target, load(moments, target) + scale * term[0])
                    store(moments, target + WIDTH, load(moments, target + WIDTH) + scale * term[1])
                scale *= tree.radii[link[_CHILD]] * unit
