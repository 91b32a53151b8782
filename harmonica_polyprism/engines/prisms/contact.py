"""Which stations lie in or on prisms, and the density that they meet there."""

from ...numerics.arrays import Array
from ...numerics.jit import kernel

INSIDE = 6


@kernel
def add_contacts(stations: Array, prisms: Array, series: Array, values: Array, met: Array) -> None:
    """
    Add the density at each station (3, n) that lies on one face of a prism, or inside it.

    Rows 0 to 5 of ``values`` are for the faces, in the order of the bounds, and row 6 for the
    inside. ``met`` is set at the same places.
    """
    for p in range(prisms.shape[0]):
        west, east, south, north = prisms[p, 0], prisms[p, 1], prisms[p, 2], prisms[p, 3]
        for n in range(stations.shape[1]):
            if not (west <= stations[0, n] <= east and south <= stations[1, n] <= north):
                continue
            bottom, top, z = prisms[p, 4], prisms[p, 5], stations[2, n]
            faces, row = 0, INSIDE
            for side in range(6):
                if stations[side // 2, n] == prisms[p, side]:
                    faces, row = faces + 1, side
            if faces > 1 or not bottom <= z <= top:
                continue
            # Clenshaw's recurrence
            s, later, last = ((z - bottom) - (top - z)) / (top - bottom), 0.0, 0.0
            for k in range(series.shape[1] - 1, 0, -1):
                later, last = series[p, k] + 2 * s * later - last, later
            values[row, n] += series[p, 0] + s * later - last
            met[row, n] = True
