"""
The linear map from the strengths of point sources to their fields, by a particle-mesh method.

The smooth part of the kernel is convolved on a lattice by FFT, and the near part is summed directly
(Hockney and Eastwood 1988). Where all stations are well above all sources there is no near part.
"""

import itertools
from collections.abc import Sequence

import numpy as np
from scipy.fft import rfft2

from ...fields import mirror_signs
from ...numerics.arrays import Array, plain
from ...numerics.jit import bare_kernel
from ...numerics.lanes import WIDTH
from ...threads import Advance, part_of, run_tasks, serial_blas
from ..cpfft.planning.splines import spline_spectrum
from .clouds import Cloud, point_tasks
from .design import TAPS, ParticleMesh, design_mesh
from .kernels import Kernel, add_sums, kernel_matrix, padded

_PAIRS = 2**24  # in a task of the direct sum
_WAVES, _BLOCK = 2**15, 256  # of a spectrum: in a task, and at a time in the first cache
#: The stations at which a fast sum is checked against the direct one.
CHECKED = 200
#: No lattice is asked for less than this error, which round-off would hide.
BEST_ACCURACY = 1e-12
# `point_fields` starts with this accuracy, and refines it until the rms error is within this share
# of the field's standard deviation.
_FIRST_ACCURACY, _FIELD_ERROR = 3e-7, 1e-5


def direct_sums(
    stations: Array,
    sources: Array,
    strengths: Array,
    kernel: Kernel,
    threads: int,
    advance: Advance = lambda _: None,
) -> Array:
    """The field of all sources at each station, pair by pair."""
    out, job = np.zeros(stations.shape[1]), (plain(stations), padded(sources), padded(strengths))

    def add(part: tuple[int, int]) -> None:
        add_sums(out, part, *job, kernel, None)
        advance((part[1] - part[0]) / out.size)

    size = min(_PAIRS // (strengths.size + WIDTH) + 1, max(out.size // (2 * threads), 64))
    run_tasks(add, point_tasks(out.size, size), threads)
    return out


class PointMap:
    """
    Some kernels between sources and stations, prepared for about so many ``products``.

    Each pair's field is right to about ``accuracy`` of the kernel's peak.
    """

    def __init__(
        self,
        stations: Array,
        sources: Array,
        kernels: Sequence[Kernel],
        *,
        accuracy: float,
        products: int,
        threads: int,
    ) -> None:
        corner = np.minimum(stations.min(axis=1), sources.min(axis=1))[:, None]
        self.stations, self.sources = stations - corner, sources - corner
        self.kernels, self.threads, self.accuracy = kernels, threads, accuracy
        self.mesh = mesh = design_mesh(self.stations, self.sources, kernels, accuracy, products)
        if mesh is not None:
            self.above = Cloud(self.stations, mesh, mesh.station_levels, threads)
            self.below = Cloud(self.sources, mesh, mesh.source_levels, threads)
            self._spectra = [_kernel_spectra(mesh, kernel, threads) for kernel in kernels]

    def apply(self, strengths: Array, advance: Advance = lambda _: None) -> Array:
        """The fields, by kernel and station."""
        out = np.empty((len(self.kernels), self.stations.shape[1]))
        if self.mesh is None:
            job, report = (self.stations, self.sources, strengths), part_of(advance, 1 / len(out))
            return np.array([direct_sums(*job, k, self.threads, report) for k in self.kernels])
        strengths = padded(strengths[self.below.order])
        waves = self.below.spectra(strengths)
        for field, kernel, spectra in zip(out, self.kernels, self._spectra, strict=True):
            values = self.above.values(self._multiply(spectra, waves, False))
            self._add_near(values, self.above, self.below, strengths, kernel)
            field[self.above.order] = values
            advance(1 / len(out))
        return out

    def transposed(self, values: Array) -> Array:
        """The transpose of `apply`."""
        pairs = list(zip(values, self.kernels, strict=True))
        if self.mesh is None:
            job = self.sources, self.stations
            return np.sum([direct_sums(*job, v, k.reversed(), self.threads) for v, k in pairs], 0)
        out, sums = np.empty(self.sources.shape[1]), np.zeros(self.sources.shape[1])
        for (own, kernel), spectra in zip(pairs, self._spectra, strict=True):
            own = padded(own[self.above.order])
            sums += self.below.values(self._multiply(spectra, self.above.spectra(own), True))
            self._add_near(sums, self.below, self.above, own, kernel.reversed())
        out[self.below.order] = sums
        return out

    def errors(self, strengths: Array, fields: Array) -> tuple[Array, Array]:
        """Some stations, and by how much the ``fields`` differ there from the direct sum."""
        count = self.stations.shape[1]
        some = np.random.default_rng(0).choice(count, min(count, CHECKED), replace=False)
        job = self.stations[:, some], self.sources, strengths
        return some, fields[:, some] - [direct_sums(*job, k, self.threads) for k in self.kernels]

    def _add_near(self, out: Array, at: Cloud, of: Cloud, strengths: Array, kernel: Kernel) -> None:
        if cutoff := at.mesh.cutoff:
            job = at.points, of.points, strengths, kernel._replace(cutoff=cutoff), of.cells
            tasks = point_tasks(out.size, 1024)
            run_tasks(lambda part: add_sums(out, part, *job), tasks, self.threads)

    def _multiply(self, spectra: dict[complex, Array], waves: Array, transpose: bool) -> Array:
        """Mix the levels of some ``waves`` by the even and the odd part of a kernel."""
        levels = self.below if transpose else self.above
        out = np.zeros((levels.heights.shape[1], *waves.shape[1:]), complex)
        flat = out.reshape(len(out), -1), waves.reshape(len(waves), -1)

        def multiply(part: tuple[int, int]) -> None:
            for phase, kernels in spectra.items():
                turn = phase.conjugate() if transpose else phase
                _add_products(*flat, kernels, turn, part, transpose)

        run_tasks(multiply, point_tasks(waves[0].size, _WAVES), self.threads)
        return out


def _kernel_spectra(mesh: ParticleMesh, kernel: Kernel, threads: int) -> dict[complex, Array]:
    """
    By the station's level, the source's and the wave; divided by the splines' on both sides.

    They are real for the part that is even in the horizontal offset, and i times real for the odd.
    """
    (rows, columns), pairs = mesh.periodic_shape, (mesh.station_levels, mesh.source_levels)
    y, x = (np.fft.fftfreq(size, 1 / size) * mesh.step for size in (rows, columns))
    splines = np.outer(spline_spectrum(rows, TAPS), spline_spectrum(columns, TAPS))
    factors = splines[:, : columns // 2 + 1] ** -2
    signs = np.multiply(mirror_signs(0), mirror_signs(1))[np.flatnonzero(kernel.weights)]
    phases = {1 + 0j if sign > 0 or kernel.squared else 1j for sign in signs}
    phases |= {1j} if kernel.squared and len(set(signs)) > 1 else set()
    out = {phase: np.empty((*map(len, pairs), factors.size)) for phase in sorted(phases, key=str)}

    def transform(levels: tuple[int, ...]) -> None:
        # The station's northing and the source's easting make up the offsets, row by row.
        rise = mesh.station_levels[levels[0]] - mesh.source_levels[levels[1]]
        stations, sources = np.array([0 * y, y, 0 * y + rise]), np.array([-x, 0 * x, 0 * x])
        spectrum = rfft2(kernel_matrix(stations, sources, kernel._replace(cutoff=mesh.cutoff)))
        for phase, spectra in out.items():
            spectra[levels] = ((spectrum.imag if phase.imag else spectrum.real) * factors).ravel()

    run_tasks(transform, list(itertools.product(*(range(len(p)) for p in pairs))), threads)
    return out


@bare_kernel
def _add_products(
    out: Array, waves: Array, kernels: Array, phase: complex, part: tuple[int, int], transpose: bool
) -> None:
    for first in range(part[0], part[1], _BLOCK):
        block = slice(first, min(first + _BLOCK, part[1]))
        for t in range(len(out)):
            total = out[t, block]
            for s in range(len(waves)):
                kernel = kernels[s, t, block] if transpose else kernels[t, s, block]
                wave = waves[s, block]
                for k in range(total.size):
                    value = phase * wave[k]
                    total[k] += complex(kernel[k] * value.real, kernel[k] * value.imag)


def point_fields(
    stations: Array,
    sources: Array,
    strengths: Array,
    kernels: Array,
    threads: int,
    advance: Advance,
) -> Array:
    """
    The fields of point sources, by kernel and station. Each kernel is a row of ten weights.

    Strengths that were fitted to data cancel each other, so a fast sum is checked and refined.
    """
    out, strengths = np.zeros((len(kernels), stations.shape[1])), plain(strengths)
    for field, weights in zip(out, kernels, strict=True) if out.size and strengths.size else ():
        accuracy, report = _FIRST_ACCURACY, part_of(advance, 1 / len(out))
        while True:
            with serial_blas:
                job = stations, sources, [Kernel.of(weights)]
                sums = PointMap(*job, accuracy=accuracy, products=1, threads=threads)
            (field[:],) = sums.apply(strengths, report)
            if sums.mesh is None or accuracy <= BEST_ACCURACY:
                break
            error = np.sqrt(np.nanmean(sums.errors(strengths, field[None])[1] ** 2))
            if not (excess := error / (_FIELD_ERROR * np.nanstd(field) + 1e-300)) > 1:
                break
            accuracy = max(accuracy / (3 * excess), BEST_ACCURACY)
    return out
