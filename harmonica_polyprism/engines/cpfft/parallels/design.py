"""
How finely the convolutions along parallels must resolve the kernel, and what that costs.

The kernel is analytic except where a mass would meet the station. So its polynomial in height, its
Fourier series in longitude and the Gauss rules across a cell all converge geometrically, at rates
that follow from the distance to that point (Trefethen 2013). Each is cut off at ``exp(-decay)``.
"""

import math
from collections.abc import Iterator
from dataclasses import dataclass, replace
from typing import NamedTuple

import numpy as np

from ....fields import ORDERS
from ....numerics.arrays import Array
from ....numerics.lanes import WIDTH
from ....numerics.sphere import chord
from ..planning.problem import Problem
from ..planning.splines import NO_TAPER, Taper

#: The share of the tolerance that the near zone has. The truncations have the rest.
NEAR_SHARE = 0.3
#: The most Gauss nodes along a side of a cell.
MOST_CELL_NODES = 48
#: Radii of the sphere. Beyond this distance the sphere's own curvature sets the convergence.
LONGEST_GAP = 0.5
#: Scattered stations are interpolated between so many parallels in each panel of latitude.
PANEL_NODES = 32
_PANEL_PHASE = 24.0  # radians of the shortest wave in half a panel: those nodes resolve it
_SLOWEST_RATE = 2.0  # in height. At a slower one, the powers of the polynomial would cancel.
_MOST_DECAY = 32.0  # Round-off allows no more.
_MOST_BYTES = 3 * 2**30  # of the moments' spectra
_LEAST_SPAN = 1 / 16  # of the circle: the FFTs of a narrower grid would be nearly all padding
_PERIOD_ERROR = 1e-9  # cells by which a whole number of columns may miss the full circle
# Nanoseconds: for a Gauss point; for it at each height; to transform a sample; for a product of
# spectra; for a wave at a station; and for the work in Python on one parallel.
_POINT, _LEVEL, _TRANSFORM, _PRODUCT, _WAVE, _PARALLEL = 3.0, 1.0, 8.0, 0.5, 25.0, 2e6
# And for a cell of the near zone, and for the cells that touch a station on the ground.
_NEAR_CELL, _TOUCHING = 100.0, 25e3


class RowSizes(NamedTuple):
    """For each row of cells: its samples in longitude and in height, and whether it is tapered."""

    samples: Array
    terms: Array
    tapered: Array


@dataclass(frozen=True)
class Parallels:
    """
    The settings of the convolutions. Heights are `Lattice.levels`.

    The heights of columns and stations differ from their centres by at most ``half`` together. With
    a ``taper``, the cells within its disc are summed directly, and the convolutions then meet no
    mass nearer than ``nearest``. Without one, the stations are clear of the layer.
    """

    problem: Problem
    decay: float
    source_centre: float
    station_centre: float
    half: float
    nearest: float = 0.0
    taper: Taper = NO_TAPER

    @property
    def separation(self) -> float:
        """The least difference in height between a station and a mass."""
        return max(abs(self.source_centre - self.station_centre) - self.half, 0.0)

    @property
    def gap(self) -> float:
        """The least distance between a station and a mass that is convolved."""
        return math.hypot(self.nearest, self.separation)

    def error_bounds(self) -> Array:
        """For each component, a bound on the error of the convolutions."""
        relative = _leading_errors(self.problem) * math.exp(-self.decay)
        return np.asarray(relative * summed_kernels(self.problem, self.gap))

    @property
    def reach(self) -> float:
        """The chord within which cells are summed directly."""
        return sum(self.taper.disc)

    @property
    def period(self) -> int:
        """The columns in a full circle, if FFTs can serve the stations; otherwise 0."""
        count = self.problem.lattice.circumference / self.problem.lattice.dx
        whole = abs(count - round(count)) < _PERIOD_ERROR
        wide = self.problem.lattice.shape[1] >= _LEAST_SPAN * count
        return round(count) * (self.problem.on_nodes and whole and wide)

    @property
    def most_terms(self) -> int:
        """The terms of the polynomial in height, for the nearest cells."""
        return int(self._terms(np.array(self.nearest)))

    def station_terms(self, terms: int) -> int:
        """The powers of the station's height in a polynomial of so many terms."""
        return terms if self.problem.extremes.lowest < self.problem.extremes.highest else 1

    @property
    def wavenumber(self) -> float:
        """The highest wavenumber of the field that is convolved, per radian of a great circle."""
        _, width = self.taper.disc
        # The first quarter of a taper rises by under 1 %, and its spectrum ends at 2·beta/width.
        gap = math.hypot(self.nearest + width / 4, self.separation)
        radius = self.problem.lattice.sphere_radius
        per_metre = self.decay / min(gap, LONGEST_GAP * radius)
        return radius * (per_metre + (2 * self.taper.beta / width if width else 0.0))

    @property
    def panel_rows(self) -> float:
        """The rows of the lattice that one panel of latitude spans."""
        lattice = self.problem.lattice
        return 2 * _PANEL_PHASE / self.wavenumber * lattice.sphere_radius / lattice.dy

    def height_rate(self, gaps: Array) -> Array:
        """The factor that each term in height gains, at horizontal distances (Bernstein's rho)."""
        pole = (abs(self.source_centre - self.station_centre) + 1j * gaps) / self.half
        farthest = LONGEST_GAP * self.problem.lattice.sphere_radius / self.half
        rate = abs(pole + np.sqrt(pole - 1) * np.sqrt(pole + 1))
        return np.asarray(np.minimum(rate, farthest + math.hypot(farthest, 1)))

    def _terms(self, gaps: Array) -> Array:
        return np.asarray(np.ceil(self.decay / np.log(self.height_rate(gaps))).astype(int))

    def row_sizes(self, station_row: float, rows: Array) -> RowSizes:
        """What some rows of cells need, for the stations on one parallel."""
        lattice = self.problem.lattice
        radius, step = lattice.sphere_radius, lattice.dy / lattice.sphere_radius
        latitude, latitudes = float(lattice.latitudes(station_row)), lattice.latitudes(rows)
        arcs = abs(rows - station_row) * lattice.dy
        tapered = chord(arcs, radius) < self.reach
        gaps = np.maximum(arcs - lattice.dy / 2, self.nearest)
        terms = self._terms(gaps)
        if not lattice.curved:  # A flat model has a kink at the station's antipode too.
            gaps = np.minimum(gaps, np.maximum(abs(latitudes + latitude) * radius, 4 * lattice.dy))
        widest = np.cos((abs(latitudes) - step / 2).clip(0))
        narrowing = np.sqrt(np.maximum(math.cos(latitude) * widest, 1e-30))
        gaps = np.hypot(chord(gaps, radius), self.separation)
        # The kernel is singular at this imaginary difference in longitude.
        strip = 2 * np.arcsinh(np.minimum(gaps / radius, 2) / (2 * narrowing))
        # The station's frame turns the components by up to two more orders.
        orders = np.where(tapered, self.wavenumber * narrowing + self.decay, self.decay / strip + 3)
        samples = 2 ** np.ceil(np.log2(np.maximum(orders, WIDTH))).astype(int)
        return RowSizes(samples, terms, tapered)

    def _sampled_rows(self) -> Array:
        box = self.problem.stations
        return np.asarray(box.row + (box.shape[0] - 1) * (np.arange(6) + 0.5) / 6)

    def near_cells(self) -> float:
        """About how many cells a station sums directly."""
        lattice, reach = self.problem.lattice, self.reach
        widths = lattice.dx * np.cos(lattice.latitudes(self._sampled_rows())).clip(1e-9)
        columns = np.minimum(math.pi / 2 * reach / widths, lattice.shape[1])
        return float(min(2 * reach / lattice.dy, lattice.shape[0]) * columns.mean())

    @property
    def most_orders(self) -> int:
        """A bound on the orders of the Fourier series that are kept."""
        lattice = self.problem.lattice
        _, widest = lattice.widths(self.problem.stations.grown(1, 0))
        narrowing = min(widest / lattice.dx + self.reach / lattice.sphere_radius, 1)
        orders = 2 * (self.wavenumber * narrowing + self.decay)
        return int(min(orders, self.period // 2 + 1 if self.period else math.inf))

    @property
    def nbytes(self) -> int:
        """The memory of the moments' spectra, and of the matrix that makes them if no FFT does."""
        rows, columns = self.problem.lattice.shape
        return 16 * self.most_orders * (self.most_terms * rows + 2 * columns * (not self.period))

    def nanoseconds(self) -> float:
        """The time on one core."""
        problem, rows = self.problem, np.arange(self.problem.lattice.shape[0])
        fields, each = len(problem.components), []
        for row in self._sampled_rows():
            samples, terms, tapered = self.row_sizes(row, rows)
            points = np.where(tapered, 7, 2.5) * (_POINT + _LEVEL * terms * (0.7 + 0.3 * fields))
            products = _TRANSFORM + _PRODUCT * np.minimum(
                terms, self.station_terms(self.most_terms)
            )
            each.append(_PARALLEL + samples @ (points + fields * terms * products))
        count, orders = problem.stations.shape[0], self.most_orders
        cells = math.prod(problem.lattice.shape) * self.most_terms
        time = cells * (self.most_terms + problem.terms + (0 if self.period else 0.1 * orders))
        if not problem.on_nodes:
            count = min(problem.n_stations, PANEL_NODES * math.ceil(count / self.panel_rows))
            sums = PANEL_NODES * fields * self.station_terms(self.most_terms)
            time += problem.n_stations * orders * (_WAVE + 0.1 * sums)
        return float(time + count * np.mean(each) + self.near_nanoseconds())

    def near_nanoseconds(self) -> float:
        """The part of that time that the direct sums take."""
        problem = self.problem
        each = _NEAR_CELL * self.near_cells() + _TOUCHING * (not self.separation)
        return problem.n_stations * each * (1 + problem.terms / 6 + len(problem.components) / 5)


def _centred(problem: Problem) -> Parallels:
    extremes = problem.extremes
    heights = np.array([extremes.bottom, extremes.top, extremes.lowest, extremes.highest])
    bottom, top, lowest, highest = problem.lattice.levels(heights).tolist()
    half = max((top - bottom + highest - lowest) / 2, 1e-9 * problem.cell_size)
    return Parallels(problem, 0.0, (bottom + top) / 2, (lowest + highest) / 2, half)


def _candidates(problem: Problem) -> Iterator[Parallels]:
    """No near zone, and near zones of growing size, whose tapers have no ``beta`` yet."""
    plain = _centred(problem)
    if plain.separation:
        yield plain
    # The taper goes by a cell's centre, so it starts half a diagonal beyond the nearest mass.
    corner = math.hypot(problem.lattice.dy, problem.widths[1] + problem.lattice.dx * _step(problem))
    nearest = max(problem.cell_size / 4, (0.0 if plain.separation else 0.76) * plain.half)
    while (start := nearest + corner / 2) < problem.lattice.sphere_radius:
        for width in (0.6 * start, 2 * start):
            yield replace(plain, nearest=nearest, taper=replace(NO_TAPER, disc=(start, width)))
        nearest *= 1.6


def _step(problem: Problem) -> float:
    """Half the spacing of the rows, in radians."""
    return problem.lattice.dy / problem.lattice.sphere_radius / 2


def summed_kernels(problem: Problem, gap: float) -> Array:
    """For each component, a bound on the field of all mass beyond ``gap``, if none cancelled."""
    area = min(float(problem.area_within(math.inf)), 4 * math.pi * problem.lattice.sphere_radius**2)
    size = math.sqrt(area / math.pi)
    slant = math.hypot(size, gap)
    by_order = size**2 / (slant + gap), math.log1p((size / gap) ** 2) / 2, 3 * (1 / gap - 1 / slant)
    surface_density = problem.extremes.density * problem.extremes.thickness
    return np.asarray(2 * math.pi * surface_density * np.take(by_order, _orders(problem)))


def _orders(problem: Problem) -> Array:
    return np.asarray(np.take(ORDERS, problem.components))


def _leading_errors(problem: Problem) -> Array:
    """
    The relative error of each component, over ``exp(-decay)``.

    Each derivative makes the terms of a series fall more slowly at first. The constants are
    calibrated on random cases, whose errors stay well below them.
    """
    return np.asarray(1.5 * np.exp(1.5 * _orders(problem)))


def design_parallels(
    problem: Problem, tolerances: Array | None = None, rtol: float = 0.0, weakest: float = 0.0
) -> tuple[Parallels, float] | None:
    """
    The cheapest settings and their nanoseconds, or None if none can serve.

    They meet absolute ``tolerances``; or else ``rtol`` of the field of a mass that lies as far as
    ``weakest`` from its nearest station.
    """
    if not problem.lattice.geographic or problem.radius < math.inf or problem.inner_radius:
        return None
    options, orders = [], _orders(problem)
    for design in _candidates(problem):
        gap = design.gap
        if tolerances is None:
            relative = rtol * (gap / max(gap, weakest)) ** (orders + 1.0)
        else:
            relative = (1 - NEAR_SHARE) * tolerances / summed_kernels(problem, gap).clip(1e-300)
        decay = float(math.ceil(np.log(_leading_errors(problem) / relative.clip(None, 5e-3)).max()))
        design = replace(design, decay=decay, taper=replace(design.taper, beta=decay))
        sides = problem.cell_size if design.reach else problem.lattice.dy
        if (
            decay <= _MOST_DECAY
            and design.reach < 1.9 * problem.lattice.sphere_radius
            and design.height_rate(np.array(design.nearest)) >= _SLOWEST_RATE
            and decay / (2 * math.asinh(2 * gap / sides)) <= MOST_CELL_NODES
            and design.nbytes <= _MOST_BYTES
        ):
            options.append((design, design.nanoseconds()))
    return min(options, key=lambda option: option[1], default=None)
