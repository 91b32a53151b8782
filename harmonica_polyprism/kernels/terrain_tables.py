"""The inner zone of stations over the nodes, read from one table for each offset."""

import numpy as np

from .jit import kernel
from .terrain_geometry import Array

_ONE = 0x3FF0000000000000  # the bits of 1.0
_STRETCH = 512  # stations at a time, so that their bins stay in the first cache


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
    ``2**bits`` bins, counted from bin ``zero``: the bits of that number are the index.
    """
    scale, bits, zero = bins
    inverse, shift = 1 / scale, 52 - bits
    last = tables.shape[3] // 4 - 1
    rises = np.empty(_STRETCH)
    places = np.empty(_STRETCH, np.uint32)
    blended = np.empty(tables.shape[2:])
    one, two, three = np.uint64(1), np.uint64(2), np.uint64(3)
    for o in range(offsets.shape[0]):
        for j in range(heights.shape[0]):
            table = tables[0, o]
            if tables.shape[0] > 1:
                table = blended
                for f in range(out.shape[0]):
                    for n in range(table.shape[1]):
                        table[f, n] = tables[0, o, f, n]
                    for q in range(1, tables.shape[0]):
                        weight = blend[j, q]
                        for n in range(table.shape[1]):
                            table[f, n] += weight * tables[q, o, f, n]
            for start in range(0, heights.shape[1], _STRETCH):
                stations = heights[j, start : start + _STRETCH]
                sources = surface[j + offsets[o, 0], start + offsets[o, 1] :]
                weights = density[j + offsets[o, 0], start + offsets[o, 1] :]
                for i in range(stations.size):
                    t = sources[i] - stations[i]
                    octaves = (np.float64(1 + abs(t) * inverse).view(np.int64) - _ONE) >> shift
                    rises[i] = t
                    places[i] = 4 * min(
                        max(zero + octaves if t >= 0 else zero - 1 - octaves, 0), last
                    )
                for f in range(out.shape[0]):
                    c, total = table[f], out[f, j, start:]
                    for i in range(stations.size):
                        t, p = rises[i], np.uint64(places[i])
                        value = (c[p] + t * c[p + one]) + t * t * (c[p + two] + t * c[p + three])
                        total[i] += weights[i] * value
