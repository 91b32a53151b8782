"""
Uniform prisms at many stations, with neighbouring prisms in the lanes.

Far pairs take the line series. Near ones wait until there are enough to fill the lanes, and take
the closed form. The few that neither can serve are handed back, and take the sheets.
"""

from typing import Any, NamedTuple

import numpy as np

from ...numerics.arrays import Array, Indices, plain
from ...numerics.jit import bare_kernel
from ...numerics.lanes import WIDTH, bits, load, store, total, where
from .edges import MOST_CANCELLATION
from .outputs import Outputs
from .pairs import prisms_at
from .uniform_fields import (
    SERIES_ORDERS,
    beyond_series,
    closed_form,
    long_series,
    middle_series,
    series_reach,
    short_series,
)

# Rows of lanes in the work array: the prisms' bounds, the sides of waiting pairs, the components,
# and then a row of weights for each term.
_BOUNDS, _SIDES, _VALUES, _WEIGHTS = 0, 6, 15, 25
_LANE_NUMBERS = np.arange(float(WIDTH))


class _Model(NamedTuple):
    """The arguments of `sum_uniform`, with the ``terms`` and ``factors`` of its outputs."""

    prisms: Array
    strengths: Array
    terms: Indices
    factors: Array


def slender(prisms: Array) -> Array:
    """The prisms whose closed form cancels before their line series begins to hold."""
    a, b, c = (prisms[:, 1::2] - prisms[:, ::2]).T
    reach = 0.5 * series_reach(SERIES_ORDERS[-1], 2) * np.sqrt(a * a + b * b)
    return np.asarray(reach * reach * reach > MOST_CANCELLATION * a * b * c)


def sum_uniform(
    stations: Array, prisms: Array, strengths: Array, outputs: Outputs, apart: bool = False
) -> Array:
    """
    Sum the outputs of prisms, (m, 6), at stations, (3, n), on one thread: shape (results, n).

    ``strengths`` has each prism's density in each channel. With ``apart`` nothing is summed, and
    the shape is (results, n, m).
    """
    count, size = stations.shape[1], len(prisms)
    out = np.zeros((outputs.count, count, size + WIDTH if apart else 1))
    model = _Model(plain(prisms), plain(strengths), outputs.terms, outputs.factors)
    work = np.empty((_WEIGHTS + len(outputs.terms), WIDTH))
    pairs = np.empty((2 * WIDTH + count * size, 2), np.int32)
    if left := _sum_uniform(plain(stations), model, outputs.wanted, work, pairs, out):
        station, prism = pairs[2 * WIDTH : 2 * WIDTH + left].T
        fields = prisms_at(stations.T[station], prisms[prism], np.ones((left, 1)))
        values = outputs.of_pairs(fields, strengths[prism])
        np.add.at(out, (slice(None), station, prism * apart), values)
    return out[..., :size] if apart else out[..., 0]


@bare_kernel
def _sum_uniform(
    stations: Array, model: _Model, wanted: Any, work: Array, pairs: Array, out: Array
) -> int:
    """``pairs`` lists stations and prisms: first those that wait, then the ones handed back."""
    prisms, strengths, terms, factors = model
    count, apart, waiting, left = stations.shape[1], out.shape[2] > 1, 0, 0
    for first in range(0, len(prisms), WIDTH):
        used = WIDTH if first + WIDTH < len(prisms) else len(prisms) - first
        for lane in range(WIDTH):
            p = first + (lane if lane < used else 0)
            for side in range(6):
                work[_BOUNDS + side, lane] = prisms[p, side]
            for t in range(len(terms)):
                weight = 0.0
                for channel in range(strengths.shape[1]):
                    weight += factors[t, channel] * strengths[p, channel]
                work[_WEIGHTS + t, lane] = weight
        live = load(_LANE_NUMBERS, 0) < float(used)
        for s in range(count):
            west, east, south = load(work, 0), load(work, WIDTH), load(work, 2 * WIDTH)
            north, bottom, top = load(work, 3 * WIDTH), load(work, 4 * WIDTH), load(work, 5 * WIDTH)
            x, y, z = stations[0, s], stations[1, s], stations[2, s]
            sides = (
                (west - x, east - x, east - west),
                (south - y, north - y, north - south),
                (bottom - z, top - z, top - bottom),
            )
            short, middle, long = beyond_series(sides, wanted)
            far = live & ~long
            if bits(far):
                if bits(far & middle):
                    trusted, values = long_series(sides, wanted)
                elif bits(far & short):
                    trusted, values = middle_series(sides, wanted)
                else:
                    trusted, values = short_series(sides, wanted)
                far = far & trusted
                for t in range(len(terms)):
                    value = where(
                        far, load(work, (_WEIGHTS + t) * WIDTH) * values[terms[t, 1]], 0.0
                    )
                    if apart:
                        place = (terms[t, 0] * count + s) * out.shape[2] + first
                        store(out, place, load(out, place) + value)
                    else:
                        out[terms[t, 0], s, 0] += total(value)
            near = bits(live & ~far)
            for lane in range(WIDTH if near else 0):
                pairs[waiting, 0], pairs[waiting, 1] = s, first + lane
                waiting += near >> lane & 1
            last = s + 1 == count and first + WIDTH >= len(prisms)
            while waiting >= WIDTH or (last and waiting > 0):
                taken = WIDTH if waiting > WIDTH else waiting
                waiting -= taken
                for lane in range(WIDTH):
                    n = waiting + (lane if lane < taken else 0)
                    for axis in range(3):
                        low, high = prisms[pairs[n, 1], 2 * axis], prisms[pairs[n, 1], 2 * axis + 1]
                        work[_SIDES + 3 * axis, lane] = low - stations[axis, pairs[n, 0]]
                        work[_SIDES + 3 * axis + 1, lane] = high - stations[axis, pairs[n, 0]]
                        work[_SIDES + 3 * axis + 2, lane] = high - low
                at = _SIDES * WIDTH
                sides = (
                    (load(work, at), load(work, at + WIDTH), load(work, at + 2 * WIDTH)),
                    (
                        load(work, at + 3 * WIDTH),
                        load(work, at + 4 * WIDTH),
                        load(work, at + 5 * WIDTH),
                    ),
                    (
                        load(work, at + 6 * WIDTH),
                        load(work, at + 7 * WIDTH),
                        load(work, at + 8 * WIDTH),
                    ),
                )
                trusted, values = closed_form(sides, wanted)
                for c in range(len(values)):
                    store(work, (_VALUES + c) * WIDTH, values[c])
                good = bits(trusted)
                for lane in range(taken):
                    station, p = pairs[waiting + lane, 0], pairs[waiting + lane, 1]
                    if not good >> lane & 1:
                        pairs[2 * WIDTH + left, 0], pairs[2 * WIDTH + left, 1] = station, p
                        left += 1
                        continue
                    for t in range(len(terms)):
                        weight = 0.0
                        for channel in range(strengths.shape[1]):
                            weight += factors[t, channel] * strengths[p, channel]
                        value_here = weight * work[_VALUES + terms[t, 1], lane]
                        out[terms[t, 0], station, p if apart else 0] += value_here
    return left
