"""The inner zone of stations over the nodes, read from one table for each offset."""

from typing import Any

import numpy as np
from llvmlite import ir
from numba import types
from numba.extending import intrinsic

from .jit import kernel
from .lanes import WIDTH, load, store
from .lanes import _lanes as lanes_type
from .terrain_geometry import Array

_ONE = 0x3FF0000000000000  # the bits of 1.0
_STRETCH = 32 * WIDTH  # stations at a time, so that their bins stay in the first cache


@intrinsic
def _cubics(typing: Any, table: Any, start: Any, places: Any, first: Any) -> Any:
    """
    The four numbers from ``table[start + places[first + lane]]`` on, as four lanes.

    Whole loads and a transposition are several times faster than the processor's own gathers.
    """

    def emit(context: Any, builder: Any, case: Any, values: Any) -> Any:
        def data(n: int) -> Any:
            array = context.make_array(case.args[n])(context, builder, values[n])
            return builder.gep(array.data, [values[n + 1]])

        def shuffle(a: Any, b: Any, order: list[int]) -> Any:
            return builder.shuffle_vector(a, b, ir.VectorType(ir.IntType(32), len(order))(order))

        def joined(parts: list[Any]) -> Any:
            while len(parts) > 1:
                order = list(range(2 * parts[0].type.count))
                parts = [shuffle(a, b, order) for a, b in zip(parts[::2], parts[1::2], strict=True)]
            return parts[0]

        def weave(a: Any, b: Any, pattern: tuple[int, ...]) -> Any:
            return shuffle(a, b, [n + p for n in range(0, WIDTH, 4) for p in pattern])

        long, four = ir.IntType(64), ir.VectorType(ir.DoubleType(), 4).as_pointer()
        rows = []
        for lane in range(WIDTH):
            place = builder.zext(builder.load(builder.gep(data(2), [long(lane)])), long)
            rows.append(builder.load(builder.bitcast(builder.gep(data(0), [place]), four), align=8))
        a, b, c, d = (joined(rows[n::4]) for n in range(4))
        even, odd = (0, WIDTH, 2, WIDTH + 2), (1, WIDTH + 1, 3, WIDTH + 3)
        pairs = [(weave(a, b, pattern), weave(c, d, pattern)) for pattern in (even, odd)]
        halves = (0, 1, WIDTH, WIDTH + 1), (2, 3, WIDTH + 2, WIDTH + 3)
        columns = [weave(*pair, pattern) for pattern in halves for pair in pairs]
        return context.make_tuple(builder, case.return_type, columns)

    return types.UniTuple(lanes_type, 4)(table, types.intp, places, types.intp), emit


@kernel
def add_tabulated(
    out: Array,
    heights: Array,
    surface: Array,
    density: Array,
    offsets: Array,
    tables: Array,
    blend: Array,
    bins: tuple[float, int, int],
) -> None:
    """
    Add ``density · F(surface - height)`` of the cell at each offset to ``out[component]``.

    ``tables[term, offset, component]`` holds F as a cubic in each bin, and ``blend[row, term]``
    weighs the terms. With ``bins = (scale, bits, zero)``, each octave of ``1 + |t|/scale`` has
    ``2**bits`` bins, counted from bin ``zero``: the bits of that number are the index. The rows
    of ``heights`` are a whole number of lanes long.
    """
    scale, bits, zero = bins
    inverse, shift = 1 / scale, 52 - bits
    n_terms, n_offsets, n_fields, length = tables.shape
    (n_rows, width), last, size = heights.shape, length // 4 - 1, n_fields * length
    rises = np.empty(_STRETCH)
    places = np.empty(_STRETCH, np.uint32)
    flat, blended = tables.ravel(), np.empty(size)
    for o in range(n_offsets):
        for j in range(n_rows):
            table = flat[o * size :]
            if n_terms > 1:
                for n in range(size):
                    blended[n] = table[n]
                for q in range(1, n_terms):
                    term, weight = flat[(q * n_offsets + o) * size :], blend[j, q]
                    for n in range(size):
                        blended[n] += weight * term[n]
                table = blended
            for start in range(0, width, _STRETCH):
                stations = heights[j, start : start + _STRETCH]
                row, column = j + offsets[o, 0], start + offsets[o, 1]
                sources, first = surface[row, column:], row * surface.shape[1] + column
                for i in range(stations.size):
                    t = sources[i] - stations[i]
                    octaves = (np.float64(1 + abs(t) * inverse).view(np.int64) - _ONE) >> shift
                    place = int(zero + octaves if t >= 0 else zero - 1 - octaves)
                    rises[i], places[i] = t, 4 * min(max(place, 0), last)
                for f in range(n_fields):
                    target = (f * n_rows + j) * width + start
                    for i in range(0, stations.size, WIDTH):
                        rise, c = load(rises, i), _cubics(table, f * length, places, i)
                        value = c[0] + rise * (c[1] + rise * (c[2] + rise * c[3]))
                        total = load(out, target + i) + load(density, first + i) * value
                        store(out, target + i, total)
