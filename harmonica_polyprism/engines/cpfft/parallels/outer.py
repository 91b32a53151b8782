"""
The convolutions along parallels, and their transpose.

With s and y for the heights of a mass and a station, the kernel is ``Σ a[n](λ)·(s − y)**n``. So the
field on a parallel is ``Σ (−y)**q·G[q](λ)``, where ``G[q] = Σ C(p + q, p)·a[p + q] ∗ moment[p]`` is
summed over p and over the rows of cells. Each convolution is a product of Fourier series.
"""

import functools
import math
from collections.abc import Callable, Iterator
from typing import Any, NamedTuple

import numpy as np
from numpy.polynomial import chebyshev
from scipy.fft import irfft, rfft
from scipy.special import comb

from ....numerics.arrays import Array
from ....numerics.chebyshev import lagrange_weights
from ....numerics.jit import bare_kernel
from ....threads import Advance, run_tasks
from ..model import Box, Nodes, NodesOrPoints, Points
from ..planning.decomposition import station_scale
from .design import PANEL_NODES, Parallels
from .kernels import by_symmetry, kernel_spectra

_CELLS = 16_384  # whose moments are found at a time, so that they stay in the cache
_WAVES = 2**19  # values of waves at scattered stations at a time
_SUMS = 4  # The transpose is gathered in so many parts, whatever the number of threads.


class _Longitudes:
    """Between values at some columns and ``Σ value·exp(−imλ)``, as real and imaginary parts."""

    def __init__(self, design: Parallels, columns: Array, orders: int) -> None:
        self.period, self.columns, self.orders = design.period, columns, orders
        if not self.period:
            lattice = design.problem.lattice
            phases = np.outer(columns * (lattice.dx / lattice.sphere_radius), np.arange(orders))
            self.waves = np.hstack([np.cos(phases), -np.sin(phases)])

    def analyse(self, values: Array) -> Array:
        """The spectra, whose last two axes are the part and the order."""
        if not self.period:
            flat = values.reshape(-1, values.shape[-1]) @ self.waves
            return np.asarray(flat.reshape(*values.shape[:-1], 2, self.orders))
        circle = np.zeros((*values.shape[:-1], self.period))
        first, count = self.columns[0], min(self.columns.size, self.period - self.columns[0])
        circle[..., first : first + count] = values[..., :count]
        circle[..., : self.columns.size - count] += values[..., count:]  # A repeated meridian.
        spectra = rfft(circle)[..., : self.orders]
        return np.stack([spectra.real, spectra.imag], axis=-2)

    def synthesise(self, spectra: Array) -> Array:
        """The transpose of `analyse`."""
        if not self.period:
            flat = spectra.reshape(-1, 2 * self.orders) @ self.waves.T
            return np.asarray(flat.reshape(*spectra.shape[:-2], -1))
        waves = spectra[..., 0, :] + 1j * spectra[..., 1, :]
        waves *= self.period / _multiplicities(self.orders, self.period)
        return np.asarray(irfft(waves, self.period).take(self.columns, axis=-1, mode="wrap"))


def _multiplicities(orders: int, period: int) -> Array:
    """An order stands for its negative too, unless that is the same wave."""
    m = np.arange(orders)
    return np.where((m == 0) | (2 * m == period), 1.0, 2.0)


class _Panel(NamedTuple):
    """Some parallels, as rows of the lattice, and the flat indices of the stations they serve."""

    rows: Array
    stations: Any


def _panels(design: Parallels, stations: NodesOrPoints) -> list[_Panel]:
    """Each row of nodes; or panels of latitude, with the stations' parallels or Chebyshev's."""
    box = stations.box
    if isinstance(stations, Nodes):
        width = box.shape[1]
        return [
            _Panel(np.array([float(box.row + n)]), slice(n * width, (n + 1) * width))
            for n in range(box.shape[0])
        ]
    order = np.argsort(stations.rows, kind="stable")
    numbers = (stations.rows[order] - stations.rows.min()) // design.panel_rows
    panels = []
    for chosen in np.split(order, np.flatnonzero(np.diff(numbers)) + 1):
        rows = np.unique(stations.rows[chosen])
        if rows.size > PANEL_NODES:
            rows = rows[0] + (rows[-1] - rows[0]) * (1 + chebyshev.chebpts1(PANEL_NODES)) / 2
            panels.append(_Panel(rows, chosen))
        else:
            panels += [_Panel(row[None], chosen[stations.rows[chosen] == row]) for row in rows]
    return panels


class ParallelZone:
    """
    The linear map from the moments of a box of cells to the components at some stations.

    ``keep(key, compute)`` may store the kernels' spectra between products.
    """

    def __init__(
        self,
        design: Parallels,
        cells: Box,
        stations: NodesOrPoints,
        threads: int,
        keep: Callable[[Any, Callable[[], list[Array]]], list[Array]] = lambda _, make: make(),
    ) -> None:
        self.design, self.cells, self.stations = design, cells, stations
        self.threads, self.keep, self.panels = threads, keep, _panels(design, stations)
        problem, lattice, rows = design.problem, design.problem.lattice, np.arange(*cells[:2])
        self.terms, (self.components, self.odd) = design.most_terms, by_symmetry(problem.components)
        #: The place of each of those components among the problem's.
        self.places = [problem.components.index(c) for c in self.components]
        self.powers = design.station_terms(self.terms)
        #: The orders that each panel needs.
        self.orders = [
            max(int(design.row_sizes(row, rows).samples.max()) for row in panel.rows)
            for panel in self.panels
        ]
        if design.period:
            self.orders = [min(count, design.period // 2 + 1) for count in self.orders]
        self.at_cells = _Longitudes(design, np.arange(*cells[2:]), max(self.orders))
        if isinstance(stations, Nodes):
            self.orders, self.at_nodes = [max(self.orders)] * len(self.panels), self.at_cells
            if stations.box[2:] != cells[2:]:
                self.at_nodes = _Longitudes(design, np.arange(*stations.box[2:]), self.orders[0])
        heights = stations.heights.ravel()
        self.depths = (design.station_centre - lattice.levels(heights)) / design.half
        self.scale = functools.partial(station_scale, curvature=lattice.curvature)
        p, q = np.ogrid[: self.terms, : self.powers]
        self.binomials = comb(p + q, p)

    def spectra(self, moments: Callable[[Box], Array]) -> Array:
        """By row, power, part and order, from a function that gives the moments of a few rows."""
        out = np.empty((self.cells.shape[0], self.terms, 2, self.at_cells.orders))

        def add(box: Box) -> None:
            out[box.within(self.cells)[0]] = self.at_cells.analyse(moments(box)).swapaxes(0, 1)

        width = self.cells.shape[1]
        run_tasks(add, self.cells.tiles(max(_CELLS // width, 1), width), self.threads)
        return out

    def apply(self, spectra: Array, advance: Advance) -> Array:
        """The components at the stations."""
        out = np.empty((self.odd.size, self.depths.size))

        def run(number: int) -> None:
            fields = self._room(number)
            self._multiply(number, spectra, fields, False)
            fields = self._turned(fields, 1)
            for place, longitudes, weights, powers in self._stations(number):
                values = np.einsum("lfqn,ln->fqn", longitudes.synthesise(fields), weights)
                out[:, place] = np.einsum("fqn,qn->fn", values, powers) * self._scales(place)
            advance(1 / len(self.panels))

        run_tasks(run, range(len(self.panels)), self.threads)
        return out[np.argsort(self.places)].reshape(-1, *self.stations.heights.shape)

    def transposed(self, values: Array) -> Array:
        """The transpose of `spectra` and `apply` together: a grid for each moment."""
        values = values.reshape(self.odd.size, -1)[self.places]

        def run(first: int) -> Array:
            spectra = np.zeros((self.cells.shape[0], self.terms, 2, self.at_cells.orders))
            for number in range(first, len(self.panels), _SUMS):
                fields = self._room(number)
                for place, longitudes, weights, powers in self._stations(number):
                    own = (values[:, place] * self._scales(place))[:, None] * powers
                    fields += longitudes.analyse(weights[:, None, None] * own)
                self._multiply(number, spectra, self._turned(fields, -1), True)
            return spectra

        first, *others = run_tasks(run, range(min(_SUMS, len(self.panels))), self.threads)
        return self.at_cells.synthesise(sum(others, first)).swapaxes(0, 1)

    def _room(self, number: int) -> Array:
        """Spectra by parallel, component, power of the station's height, part and order."""
        parallels = self.panels[number].rows.size
        return np.zeros((parallels, self.odd.size, self.powers, 2, self.orders[number]))

    def _turned(self, fields: Array, sign: int) -> Array:
        """Count the negative orders, and multiply the sine series by ±i."""
        fields *= _multiplicities(fields.shape[-1], self.design.period)
        fields[:, self.odd] = fields[:, self.odd, :, ::-1] * [[-sign], [sign]]
        return fields

    def _multiply(self, number: int, spectra: Array, fields: Array, transpose: bool) -> None:
        for row, own in zip(self.panels[number].rows.tolist(), fields, strict=True):
            make = functools.partial(kernel_spectra, self.design, row, self.cells)
            parts = self.keep(("parallel", row), make)
            for rows, kernels in zip(parts[::2], parts[1::2], strict=True):
                _add_products(own, kernels, rows, spectra, self.binomials, transpose)

    def _scales(self, place: Any) -> Array:
        heights = self.stations.heights.reshape(-1)[place]
        return np.array([self.scale(c, heights) for c in self.components])

    def _stations(self, number: int) -> Iterator[tuple[Any, _Longitudes, Array, Array]]:
        """For some of a panel's stations: their indices, waves, weights and powers of depth."""
        rows, chosen = self.panels[number]
        if isinstance(self.stations, Points):
            orders = self.orders[number]
            for place in np.array_split(chosen, math.ceil(chosen.size * orders / _WAVES)):
                longitudes = _Longitudes(self.design, self.stations.columns[place], orders)
                weights = lagrange_weights(rows, self.stations.rows[place])
                yield place, longitudes, weights, self._powers(place)
        else:
            yield (
                chosen,
                self.at_nodes,
                np.ones((1, self.stations.box.shape[1])),
                self._powers(chosen),
            )

    def _powers(self, place: Any) -> Array:
        return np.vander(self.depths[place], self.powers, increasing=True).T


@bare_kernel
def _add_products(
    fields: Array, kernels: Array, rows: Array, spectra: Array, binomials: Array, transpose: bool
) -> None:
    """Add the products of the kernels' and the moments' spectra to ``fields``, or the reverse."""
    terms, orders = kernels.shape[2], kernels.shape[3]
    for j in range(rows.size):
        for f in range(fields.shape[0]):
            for q in range(min(terms, fields.shape[1])):
                for p in range(terms - q):
                    kernel, factor = kernels[j, f, p + q], binomials[p, q]
                    for part in range(2):
                        total, term = fields[f, q, part], spectra[rows[j], p, part]
                        if transpose:
                            total, term = term, total
                        for m in range(orders):
                            total[m] += factor * kernel[m] * term[m]
