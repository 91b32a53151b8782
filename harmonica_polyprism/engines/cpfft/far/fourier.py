"""
Periodic convolution of complex grids: by SciPy, or faster by FFTs of sixteen lines at a time.

A *strip* holds sixteen sequences, one to a lane: for each index, a vector of real parts and then
one of imaginary parts. It is transformed in place, by decimation in frequency (Gentleman and Sande
1966), while it is in the cache. The padding, the product of the spectra and the cropping happen on
the way into and out of the strips, which is why this is faster than separate calls of SciPy's FFT.
"""

import functools
import math
import operator
from typing import Any, NamedTuple

import numpy as np
from scipy.fft import fft, ifft

from ....numerics.arrays import Array
from ....numerics.jit import bare, bare_kernel
from ....numerics.lanes import variable
from ....numerics.vectors import Address, address, aligned, on_vectors, shuffled

LANES = 16
_ENTRY = 2 * LANES  # numbers for each index of a strip


class Transform(NamedTuple):
    """An FFT's passes and twiddle factors, where each frequency ends up, and the reverse."""

    radices: Array
    twiddles: Array
    places: Array
    frequencies: Array


@functools.lru_cache(32)
def _plan_transform(size: int, real: Any) -> Transform:
    """For a size that has no prime factor but 2, 3 and 5."""
    radices, twiddles = [], [np.zeros(0, complex)]
    places, digits = np.zeros(size, int), np.arange(size)
    for radix in (5, 3, 4, 2):
        while size % radix == 0:
            powers = np.outer(np.arange(size // radix), np.arange(1, radix))
            twiddles.append(np.exp(-2j * np.pi * powers.ravel() / size))
            radices.append(radix)
            size //= radix
            places, digits = places + digits % radix * size, digits // radix
    assert size == 1
    factors = np.concatenate(twiddles).view(float).astype(real)
    return Transform(np.array(radices, int), factors, places, np.argsort(places))


def _short_transform(x: list[Any], constant: Any) -> list[Any]:
    """The discrete Fourier transform of 2, 3, 4 or 5 pairs of a real and an imaginary part."""

    def plus_minus(a: Any, b: Any) -> tuple[Any, Any]:
        return (a[0] + b[0], a[1] + b[1]), (a[0] - b[0], a[1] - b[1])

    def combined(start: Any, terms: list[Any], weights: Any) -> list[Any]:
        pairs = list(zip(terms, map(constant, weights), strict=True))
        return [sum((term[p] * weight for term, weight in pairs), start[p]) for p in range(2)]

    radix, out = len(x), list(x)
    if radix == 2:
        return list(plus_minus(*x))
    if radix == 4:
        (a, b), (c, d) = plus_minus(x[0], x[2]), plus_minus(x[1], x[3])
        (out[0], out[2]), (out[1], out[3]) = plus_minus(a, c), plus_minus(b, (d[1], -d[0]))
        return out
    steps = np.arange(1, radix // 2 + 1)
    sums, differences = map(list, zip(*(plus_minus(x[n], x[-n]) for n in steps), strict=True))
    out[0] = [sum((term[p] for term in sums), x[0][p]) for p in range(2)]
    for k in steps:
        angles = 2 * np.pi * k * steps / radix
        odd = combined((0, 0), differences, np.sin(angles))
        out[k], out[-k] = plus_minus(combined(x[0], sums, np.cos(angles)), (odd[1], -odd[0]))
    return out


def _butterfly(radix: int) -> Any:
    @on_vectors(LANES)
    def butterfly(first: Address, stride: Any, twiddles: Address) -> None:
        entries = [first.moved(stride, n) for n in range(radix)]
        results = _short_transform([(entry[0], entry[1]) for entry in entries], first.constant)
        first[0], first[1] = results[0]
        for n, (entry, (a, b)) in enumerate(zip(entries[1:], results[1:], strict=True)):
            c, d = twiddles.number(2 * n), twiddles.number(2 * n + 1)
            entry[0], entry[1] = a * c - b * d, a * d + b * c

    return butterfly


_radix_2, _radix_3, _radix_4, _radix_5 = map(_butterfly, (2, 3, 4, 5))


@on_vectors(LANES)
def _transpose(target: Address, target_stride: Any, source: Address, source_stride: Any) -> None:
    """Copy a square of vectors, and exchange its rows and lanes."""
    rows = [source.moved(source_stride, n)[0] for n in range(LANES)]
    for bit in (1, 2, 4, 8):
        low = [LANES + lane - bit if lane & bit else lane for lane in range(LANES)]
        high = [lane + bit for lane in low]
        rows = [
            shuffled(rows[n & ~bit], rows[n | bit], high if n & bit else low) for n in range(LANES)
        ]
    for n, row in enumerate(rows):
        target.moved(target_stride, n)[0] = row


@on_vectors(LANES)
def _clear(entry: Address) -> None:
    entry[0] = entry[1] = entry.constant(0)


@on_vectors(LANES)
def _copy(target: Address, source: Address) -> None:
    target[0], target[1] = source[0], source[1]


@on_vectors(LANES)
def _add_product(total: Address, a: Address, b: Address) -> None:
    total[0], total[1] = total[0] + a[0] * b[0] - a[1] * b[1], total[1] + a[0] * b[1] + a[1] * b[0]


@on_vectors(LANES)
def _add_scaled(total: Address, term: Address, weight: Address) -> None:
    for part in range(2):
        total[part] += term[part] * weight.number(0)


@bare
def _transform(strips: Array, first: int, transform: Transform) -> None:
    """Transform the strip that starts at a flat index."""
    span, used, table = _ENTRY * transform.places.size, 0, transform.twiddles
    end = first + span
    for p in range(transform.radices.size):
        radix = transform.radices[p]
        stride, step = span // radix, 2 * (radix - 1)
        block = first
        while block < end:
            for j in range(stride // _ENTRY):
                entry = address(strips, block + _ENTRY * j)
                twiddles = address(table, used + step * j)
                if radix == 4:
                    _radix_4(entry, stride, twiddles)
                elif radix == 3:
                    _radix_3(entry, stride, twiddles)
                elif radix == 5:
                    _radix_5(entry, stride, twiddles)
                else:
                    _radix_2(entry, stride, twiddles)
            block += span
        span, used = stride, used + step * (stride // _ENTRY)


def _whole(count: int) -> int:
    return -(-count // LANES) * LANES


class PeriodicGrid:
    """Convolutions of one shape and complex type, by SciPy. It needs no compiling."""

    def __init__(self, shape: tuple[int, int], dtype: Any) -> None:
        self.shape, self.dtype = shape, dtype

    def spectra(self, count: int) -> Array:
        """Room for some spectra."""
        return np.empty((count, *self.shape), self.dtype)

    def transform(self, out: Array, grid: Array, columns: slice = slice(None)) -> None:
        """Write the spectrum of some columns of a C-contiguous grid, padded with zeros."""
        out[...] = fft(fft(grid[:, columns], self.shape[1], 1), self.shape[0], 0, overwrite_x=True)

    def convolve(
        self,
        sources: Array,
        kernels: Array,
        chosen: Array,
        blend: Array,
        rows: Array,
        columns: Array,
    ) -> Array:
        """
        A sum of convolutions, at some rows and columns. A few spare columns may follow those.

        Term q is the sum over s of ``sources[s]`` convolved with ``kernels[chosen[q, s]]``, where
        that index is not negative. It has the weight ``blend[row, q]``.
        """
        total = np.zeros((rows.size, self.shape[1]), self.dtype)
        for indices, weights in zip(chosen, blend.T.astype(total.real.dtype), strict=False):
            products = (sources[s] * kernels[n] for s, n in enumerate(indices) if n >= 0)
            term = ifft(functools.reduce(operator.iadd, products), axis=0, overwrite_x=True)
            total += weights[:, None] * term.take(rows, 0, mode="wrap")
        return np.asarray(ifft(total, axis=1, overwrite_x=True).take(columns, 1, mode="wrap"))


class StripGrid(PeriodicGrid):
    """
    The same by strips, for sizes with no prime factor above 5. It serves one thread at a time.

    A spectrum has a strip for every `LANES` columns, and its rows follow `Transform.places`.
    """

    def __init__(self, shape: tuple[int, int], dtype: Any) -> None:
        super().__init__(shape, dtype)
        self.real = np.finfo(dtype).dtype
        self.transforms = _plan_transform(shape[0], self.real), _plan_transform(shape[1], self.real)
        self.work = aligned((2, _whole(max(shape)) + LANES, _ENTRY), self.real)
        self.work[...] = 0

    def spectra(self, count: int) -> Array:
        """Room for some spectra."""
        # An odd number of entries keeps the strips from sharing their sets of the cache.
        rows, columns = map(_whole, self.shape)
        return aligned((count, columns // LANES, rows + 1, _ENTRY), self.real)

    def transform(self, out: Array, grid: Array, columns: slice = slice(None)) -> None:
        """As in `PeriodicGrid`."""
        start, end, _ = columns.indices(grid.shape[1])
        assert len(grid) <= self.shape[0]
        assert end - start <= self.shape[1]
        _forward(out, grid.view(self.real), 2 * start, 2 * end, *self.transforms, self.work)

    def convolve(
        self,
        sources: Array,
        kernels: Array,
        chosen: Array,
        blend: Array,
        rows: Array,
        columns: Array,
    ) -> Array:
        """As in `PeriodicGrid`."""
        # The inverse transform is the forward one, read backwards.
        down, across = (
            transform.places[-np.resize(wanted, _whole(wanted.size)) % transform.places.size]
            for transform, wanted in zip(self.transforms, (rows, columns), strict=True)
        )
        weights = np.zeros((len(chosen), down.size), self.real)
        weights[:, : rows.size] = blend.T[: len(chosen)] / math.prod(self.shape)
        middle = aligned((down.size // LANES, _whole(self.shape[1]) + 1, _ENTRY), self.real)
        out = aligned((down.size, 2 * across.size), self.real)
        factors = sources, kernels, chosen, weights
        _inverse(out, middle, *factors, down, across, *self.transforms, self.work)
        return np.asarray(out[: rows.size].view(self.dtype))


@bare_kernel
def _forward(
    out: Array, grid: Array, start: int, end: int, down: Transform, across: Transform, work: Array
) -> None:
    """Transform the real columns from ``start`` to ``end``: along the rows, and then down."""
    spare, length, size = work.size // 2, out.shape[1] * _ENTRY, across.places.size
    rows, width, strip = grid.shape[0], grid.shape[1], work[0]
    whole = (end - start) // LANES * LANES
    for block in range((rows + LANES - 1) // LANES):
        row = block * LANES
        lanes = min(LANES, rows - row)
        done = whole if lanes == LANES else 0
        for i in range(done // 2, size):
            _clear(address(work, i * _ENTRY))
        for i in range(done // LANES):
            source = address(grid, row * width + start + i * LANES)
            _transpose(address(work, i * LANES * LANES), LANES, source, width)
        for i in range(done, end - start):
            for lane in range(lanes):
                strip[i // 2, i % 2 * LANES + lane] = grid[row + lane, start + i]
        _transform(work, variable(0), across)
        for i in range(out.shape[0] * LANES):
            place = across.places[min(i, size - 1)]
            _copy(address(work, spare + i * _ENTRY), address(work, place * _ENTRY))
        for i in range(2 * out.shape[0]):
            target = address(out, i // 2 * length + row * _ENTRY + i % 2 * LANES)
            source = address(work, spare + i // 2 * LANES * _ENTRY + i % 2 * LANES)
            _transpose(target, _ENTRY, source, _ENTRY)
    for i in range(out.shape[0]):
        for j in range(rows, down.places.size):
            _clear(address(out, i * length + j * _ENTRY))
        _transform(out, i * length, down)


@bare_kernel
def _inverse(
    out: Array,
    middle: Array,
    sources: Array,
    kernels: Array,
    chosen: Array,
    weights: Array,
    rows: Array,
    columns: Array,
    down: Transform,
    across: Transform,
    work: Array,
) -> None:
    """Multiply spectra and transform them: down, and then along the rows that are wanted."""
    spare, length, count = work.size // 2, middle.shape[1] * _ENTRY, sources.shape[1]
    stride = sources.shape[2] * _ENTRY
    for i in range(count):
        for j in range(rows.size):
            _clear(address(work, spare + j * _ENTRY))
        for q in range(chosen.shape[0]):
            for j in range(down.places.size):
                _clear(address(work, j * _ENTRY))
            for s in range(chosen.shape[1]):
                source, kernel = (s * count + i) * stride, (chosen[q, s] * count + i) * stride
                for j in range(down.places.size if chosen[q, s] >= 0 else 0):
                    a, b = (
                        address(sources, source + j * _ENTRY),
                        address(kernels, kernel + j * _ENTRY),
                    )
                    _add_product(address(work, down.frequencies[j] * _ENTRY), a, b)
            _transform(work, variable(0), down)
            for j in range(rows.size):
                total, term = address(work, spare + j * _ENTRY), address(work, rows[j] * _ENTRY)
                _add_scaled(total, term, address(weights, q * rows.size + j))
        for j in range(2 * middle.shape[0]):
            target = address(middle, j // 2 * length + i * LANES * _ENTRY + j % 2 * LANES)
            strip = address(work, spare + j // 2 * LANES * _ENTRY + j % 2 * LANES)
            _transpose(target, _ENTRY, strip, _ENTRY)
    width = out.shape[1]
    for j in range(middle.shape[0]):
        _transform(middle, j * length, across)
        for i in range(columns.size):
            _copy(address(work, i * _ENTRY), address(middle, j * length + columns[i] * _ENTRY))
        for i in range(width // LANES):
            target = address(out, (j * width + i) * LANES)
            _transpose(target, width, address(work, i * LANES * LANES), LANES)
