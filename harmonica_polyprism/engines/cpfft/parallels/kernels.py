"""The Fourier series in longitude of the kernel, between one parallel and each row of cells."""

import functools
import math
from typing import NamedTuple

import numpy as np
from numpy.polynomial import chebyshev
from scipy.fft import dct, dst

from ....fields import mirror_signs
from ....numerics import sphere as place
from ....numerics.arrays import Array
from ....numerics.chebyshev import chebyshev_to_powers, values_to_chebyshev
from ....numerics.gauss import rules_up_to
from ....numerics.jit import bare_kernel, inline
from ....numerics.lanes import WIDTH, load, splat, store
from ....numerics.sphere import Geometry, compiled_squared_chord, locate, squared_chord
from ....threads import stop_if_abandoned
from ...columns.lines import COMPONENTS, add_points, extent_of
from ..model import Box
from ..planning.splines import fall
from .design import LONGEST_GAP, MOST_CELL_NODES, Parallels

_BLOCK = 4 * WIDTH  # samples that share a Gauss rule
_CHUNK = 2**18  # samples at a time, so that they stay in the cache
# Rows of the work array, after those of `locate`: the station's height, and then the points.
_HEIGHT, _POINTS = place.PLACE_ROWS, place.PLACE_ROWS + 1


class Rule(NamedTuple):
    """What sets the Gauss rules: see `Parallels`. Cells are averaged over ``±half_width``."""

    decay: float
    nearest: float
    separation: float
    half_width: float


@functools.cache
def by_symmetry(components: tuple[int, ...]) -> tuple[Array, Array]:
    """The components with the even ones first, and which of them are odd from west to east."""
    odd = np.take(mirror_signs(0), components) < 0
    order = np.argsort(odd, kind="stable")
    return np.take(components, order), odd[order]


def kernel_spectra(design: Parallels, station_row: float, cells: Box) -> list[Array]:
    """
    Alternately some rows of the box, and their spectra by row, component, power and order.

    The power is that of the rise from the station to the mass, about its centre and over
    ``design.half``. The components are ordered `by_symmetry`: even ones have a series of cosines,
    and odd ones of sines.
    """
    rows = np.arange(cells.row, cells.row_end)
    samples, terms, tapered = design.row_sizes(station_row, rows)
    keys, out = 2 * samples + tapered, []
    for key in np.unique(keys).tolist():
        chosen = np.flatnonzero(keys == key)
        chosen = chosen[np.argsort(-terms[chosen], kind="stable")]
        size = key // 2 * len(design.problem.components)
        while chosen.size:
            stop_if_abandoned()
            count = int(terms[chosen[0]])
            step = max(_CHUNK // (size * count), 1)
            part, chosen = chosen[:step], chosen[step:]
            values = _sample(design, station_row, rows[part], key // 2, count, bool(key % 2))
            out += [part, _transform(design, values, bool(key % 2))]
    return out


def _sample(
    design: Parallels, station_row: float, rows: Array, samples: int, terms: int, tapered: bool
) -> Array:
    """The kernel at Chebyshev's heights, and midway between even steps from 0° to 180°."""
    lattice, (components, _) = design.problem.lattice, by_symmetry(design.problem.components)
    radius, latitude = lattice.sphere_radius, float(lattice.latitudes(station_row))
    offsets = (rows - station_row) * lattice.dy
    # A cell whose node is a pole ends there.
    poles = (np.array([-0.5, 0.5]) * math.pi - latitude) * radius
    edges = (offsets[:, None] + [-lattice.dy / 2, lattice.dy / 2]).clip(*poles)
    rises = design.source_centre - design.station_centre + design.half * chebyshev.chebpts1(terms)
    work = np.zeros((_POINTS + 2 * terms, _BLOCK))
    work[place.SIN_LATITUDE], work[place.COS_LATITUDE] = math.sin(latitude), math.cos(latitude)
    # A unit of level holds more mass the higher it lies, and is thicker.
    heights = lattice.heights(rises)
    work[_POINTS::2] = heights[:, None]
    work[_POINTS + 1 :: 2] = (1 + lattice.curvature * heights[:, None]) ** 3
    # The taper goes by a cell's centre, so it multiplies the whole cell's field. Other rows are
    # averaged along the parallel in their spectra, exactly.
    rule = Rule(design.decay, design.nearest, design.separation, tapered * lattice.dx / 2)
    out = np.empty((rows.size, components.size, terms, samples))
    sums, gauss = np.zeros((terms, COMPONENTS * _BLOCK)), rules_up_to(MOST_CELL_NODES)
    _fill(out, edges, latitude, lattice.geometry, components, rule, gauss, work, sums)
    if tapered:
        x = (np.arange(samples) + 0.5) * math.pi * radius / samples
        chords = np.sqrt(squared_chord(x, offsets[:, None], latitude, radius).clip(0))
        start, width = design.taper.disc
        shares = 1 - fall((chords - start) / width, design.taper.beta)[:, None, None]
        out = np.where(shares > 0, out, 0.0) * shares
    return out


@inline
def _nodes(decay: float, gap: float, half: float) -> int:
    """The Gauss nodes across ``±half``, for a singularity at a distance ``gap`` to the side."""
    return min(int(decay / (2 * math.asinh(gap / half))) + 1, MOST_CELL_NODES)


@bare_kernel
def _fill(
    out: Array,
    edges: Array,
    latitude: float,
    geometry: Geometry,
    components: Array,
    rule: Rule,
    gauss: tuple[Array, Array],
    work: Array,
    sums: Array,
) -> None:
    """Integrate over latitude between the ``edges`` of each row, and average over longitude."""
    (nodes, weights), (_, curved, radius), hx = gauss, geometry, rule.half_width
    samples, terms, extent = out.shape[3], out.shape[2], extent_of(components)
    step, count = math.pi * radius / samples, min(samples, _BLOCK)
    for j in range(len(edges)):
        y, hy = 0.5 * (edges[j, 0] + edges[j, 1]), 0.5 * (edges[j, 1] - edges[j, 0]) + 1e-30
        width = hx * min(math.cos(latitude + y / radius) + hy / radius, 1.0)
        for first in range(0, samples, count):
            square = compiled_squared_chord((first + 0.5) * step, y, latitude, radius)
            gap = max(math.sqrt(abs(square)) - math.sqrt(width**2 + hy**2), rule.nearest)
            gap = min(math.sqrt(gap**2 + rule.separation**2), LONGEST_GAP * radius)
            # Near a pole a cell is short, but its parallel is tightly bent.
            along = max(width, hx * gap / (LONGEST_GAP * radius), hx * math.cos(latitude))
            nx, ny = _nodes(rule.decay, gap, along + 1e-30), _nodes(rule.decay, gap, hy)
            for node in range(nx * ny):
                a, b = node // ny, node % ny
                for i in range(count):
                    work[place.X, i] = (first + i + 0.5) * step + hx * nodes[nx, a]
                    work[place.Y, i] = y + hy * nodes[ny, b]
                locate(work, count, geometry)
                weight = 0.5 * weights[nx, a] * weights[ny, b] * hy
                for n in range(terms):
                    point = _HEIGHT, _POINTS + 2 * n, 1
                    add_points(work, count, point, weight, curved / radius, extent, sums[n:])
            for f in range(components.size):
                for n in range(terms):
                    target = ((j * components.size + f) * terms + n) * samples + first
                    for i in range(0, count, WIDTH):
                        source = n * sums.shape[1] + COMPONENTS * i + components[f] * WIDTH
                        store(out, target + i, load(sums, source))
                        store(sums, source, splat(0.0))


@functools.cache
def _interpolation(terms: int) -> tuple[Array, Array]:
    """
    From values to Chebyshev's series, and from that to powers.

    The second has huge entries, which only the small late terms meet. So they stay apart.
    """
    return values_to_chebyshev(terms), chebyshev_to_powers(terms)


@functools.lru_cache(32)
def _averaging(samples: int, cell: float) -> Array:
    """Normalise a series, and average it over a ``cell`` that is this share of the circle."""
    return np.asarray(np.sinc(cell * np.arange(samples)) / (2 * samples))


def _transform(design: Parallels, values: Array, tapered: bool) -> Array:
    lattice, samples = design.problem.lattice, values.shape[-1]
    _, odd = by_symmetry(design.problem.components)
    even = np.count_nonzero(~odd)
    values[:, :even] = dct(values[:, :even], overwrite_x=True)
    if odd.any():
        values[:, even:, :, 1:] = dst(values[:, even:], overwrite_x=True)[..., :-1]
        values[:, even:, :, 0] = 0
    values *= lattice.dx * _averaging(samples, (not tapered) * lattice.dx / lattice.circumference)
    if (period := design.period) and 2 * samples > period:
        # At the nodes, the orders m and m ± period are the same wave.
        values[..., 0] /= 2
        whole = np.zeros((*values.shape[:-1], period))
        for first in range(0, samples, period):
            whole[..., : samples - first] += values[..., first : first + period]
        orders = np.arange(period // 2 + 1)
        values = whole[..., orders] + np.where(odd, -1, 1)[:, None, None] * whole[..., -orders]
    to_series, to_powers = _interpolation(values.shape[2])
    return np.ascontiguousarray(to_powers @ (to_series @ values))
