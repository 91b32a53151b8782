"""The fields of layers by convolutions along parallels, and by a direct sum near each station."""

import math
from collections.abc import Iterator, Sequence
from dataclasses import replace

import numpy as np

from ....numerics.arrays import Array
from ....threads import Advance, part_of
from ..model import Box, Columns, Nodes, NodesOrPoints
from ..near.direct import Quadrature, sum_directly
from ..planning.problem import Problem
from .design import NEAR_SHARE, Parallels
from .moments import add_column_moments
from .outer import ParallelZone

_BAND_GROWTH = (
    1.3  # The stations of a band need at most this many times the columns of one another.
)


def sum_along_parallels(
    design: Parallels,
    layers: Sequence[tuple[Problem, Array, Columns]],
    stations: NodesOrPoints,
    threads: int,
    advance: Advance,
) -> Array:
    """The results of some layers together. Each has its problem, tolerances and columns."""
    _, _, first = layers[0]
    zone = ParallelZone(design, first.box, stations, threads)

    def moments(box: Box) -> Array:
        out = np.zeros((zone.terms, *box.shape))
        for _, _, columns in layers:
            add_column_moments(out, design, columns.window(box))
        return out

    share = design.near_nanoseconds() / design.nanoseconds()
    out = design.problem.mixed(zone.apply(zone.spectra(moments), part_of(advance, 1 - share)))
    for place, band in _bands(design, stations) if design.reach else ():
        blocks = near_blocks(design, band.box)
        report = part_of(advance, share * band.heights.size / stations.heights.size / len(layers))
        for problem, tolerances, columns in layers:
            # The rules need to hold only over the rows and the distance that they sum.
            rows = band.box.grown(int(blocks[0, 1]), 0).overlap(problem.lattice.box.hull(band.box))
            lattice = replace(
                problem.lattice,
                shape=(rows.shape[0], problem.lattice.shape[1]),
                latitude=float(problem.lattice.latitudes(rows.row)),
            )
            local = replace(problem, lattice=lattice, stations=lattice.box, radius=_arc(design))
            rules = replace(
                Quadrature.meeting(local, NEAR_SHARE * tolerances), lattice=problem.lattice
            )
            job = problem, rules, columns, band, blocks, threads, report, design.taper
            out[:, place] += sum_directly(*job)
    return out


def _arc(design: Parallels) -> float:
    """The distance along the sphere at which the near zone ends."""
    radius = design.problem.lattice.sphere_radius
    return 2 * radius * math.asin(design.reach / (2 * radius))


def _half_widths(design: Parallels, rows: Array) -> Array:
    """The columns that the near zone spans to each side of stations on some rows."""
    lattice = design.problem.lattice
    angle, latitudes = _arc(design) / lattice.sphere_radius, abs(lattice.latitudes(rows))
    sines = math.sin(angle) / np.cos(latitudes).clip(1e-30)
    angles = np.where(latitudes + angle < math.pi / 2, np.arcsin(sines.clip(0, 1)), math.pi)
    return np.asarray(angles * lattice.sphere_radius / lattice.dx)


def near_blocks(design: Parallels, stations: Box) -> Array:
    """Blocks for `sum_directly` that hold the near zone of some stations, each cell once."""
    lattice = design.problem.lattice
    rows, circle = int(_arc(design) / lattice.dy + 0.5), lattice.circumference / lattice.dx
    width = (
        float(_half_widths(design, np.array([stations.row, stations.row_end - 1.0])).max()) + 0.5
    )
    if 2 * width + 2 >= circle:
        return np.array([[-rows, rows, -(2**40), 2**40]])
    # A cell may be near the other way round the globe.
    turns = (0.0, -circle, circle) if design.problem.span[1] + width + 1 >= circle else (0.0,)
    return np.array([[-rows, rows, math.ceil(t - width), math.floor(t + width)] for t in turns])


def _bands(
    design: Parallels, stations: NodesOrPoints
) -> Iterator[tuple[Array | slice, NodesOrPoints]]:
    """Bands of latitude whose near zones span about as many columns: their indices and stations."""
    box = stations.box
    rows = np.arange(box.row, box.row_end) if isinstance(stations, Nodes) else stations.rows
    order = np.argsort(rows, kind="stable")
    levels = np.floor(np.log(_half_widths(design, rows[order]) + 1) / math.log(_BAND_GROWTH))
    levels *= np.where(design.problem.lattice.latitudes(rows[order]) < 0, -1, 1)
    for chosen in np.split(order, np.flatnonzero(np.diff(levels)) + 1):
        if isinstance(stations, Nodes):
            first, end = int(chosen[0]), int(chosen[-1]) + 1
            band = Box(box.row + first, box.row + end, box.column, box.column_end)
            yield slice(first, end), stations.window(band)
        else:
            yield chosen, stations.subset(chosen)
