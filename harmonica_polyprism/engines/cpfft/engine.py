"""Carry out a plan for one tile of stations: outer zone, inner zone and rim."""

import math
from dataclasses import replace

import numpy as np

from ...numerics.arrays import Array
from ...threads import Advance, part_of
from .far.outer import OuterZone
from .model import Columns, Nodes, NodesOrPoints
from .near.direct import Quadrature, sum_directly
from .near.inner import add_inner_zone
from .planning.decomposition import station_scale
from .planning.plan import QUADRATURE, TABLES, Plan
from .planning.zones import around_points, blocks_of, counted, whole_model

_OUTER_SHARE = 0.6  # of the time, roughly, for the progress bar


def solve_tile(
    plan: Plan,
    levels: int,
    columns: Columns,
    stations: NodesOrPoints,
    beyond: Array | None,
    threads: int,
    advance: Advance,
) -> Array:
    """
    The components at some stations, from the columns within reach of the first ``levels`` levels.

    ``beyond`` holds the fields of the remaining levels around the stations: see `tiles`.
    """
    problem = plan.problem
    if plan.convolutions is None:
        quadrature = Quadrature.meeting(problem, plan.tolerances)
        blocks = whole_model(problem)
        return sum_directly(problem, quadrature, columns, stations, blocks, threads, advance)
    zone = OuterZone(plan, plan.convolutions, levels, columns, stations)
    out = zone.field(beyond, threads, part_of(advance, _OUTER_SHARE))
    advance = part_of(advance, 1 - _OUTER_SHARE)
    # The rules need to hold only over the zone that they sum.
    rows, columns_reach = zone.layout.reach(problem, 0)
    extent = math.hypot(rows * problem.lattice.dy, columns_reach * problem.widths[1])
    local = problem if problem.radius < math.inf else replace(problem, radius=extent)
    quadrature = Quadrature.meeting(
        local, (QUADRATURE + TABLES * (not problem.on_nodes)) * plan.tolerances
    )
    if not isinstance(stations, Nodes) or zone.fine is None:
        _scale(plan, out, stations)
        handover = zone.layout.handovers[0]
        blocks = around_points(problem, handover, stations.box)
        out += sum_directly(
            problem, quadrature, columns, stations, blocks, threads, advance, handover
        )
        return out
    fine = zone.fine
    tabulated = fine.inner & counted(problem, fine.reach, stations.box)[0]
    if tabulated.any():
        allowed = TABLES * plan.tolerances
        add_inner_zone(
            out, problem, quadrature, allowed, tabulated, columns, stations, threads, advance
        )
        advance = part_of(advance, 0.0)
    _scale(plan, out, stations)
    for band in fine.bands:
        always, sometimes = counted(problem, fine.reach, band)
        blocks = blocks_of(sometimes & np.where(fine.inner, ~tabulated, ~always))
        report = part_of(advance, 1 / len(fine.bands))
        if len(blocks):
            out[:, *band.within(stations.box)] += sum_directly(
                problem, quadrature, columns, stations.window(band), blocks, threads, report
            )
    return out


def _scale(plan: Plan, out: Array, stations: NodesOrPoints) -> None:
    if plan.problem.lattice.curved and plan.problem.mix is None:  # The tensor does not scale.
        for field, component in zip(out, plan.problem.components, strict=True):
            field *= station_scale(component, stations.heights)
