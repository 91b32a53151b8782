"""Carry out a plan for one tile of stations: outer zone, inner zone, rim and ring."""

import math
from dataclasses import replace

import numpy as np

from ...numerics.arrays import Array
from ...threads import Advance, part_of
from .far.outer import OuterZone
from .far.ring import add_ring
from .model import Columns, Nodes, NodesOrPoints
from .near.direct import Quadrature, sum_directly
from .near.inner import add_inner_zone
from .parallels.summation import sum_along_parallels
from .planning.decomposition import station_scale
from .planning.plan import QUADRATURE, TABLES, Plan
from .planning.zones import around_points, counted, whole_model

OUTER_SHARE = 0.6  # of the time, roughly, for the progress bar


def solve_tile(
    plan: Plan,
    levels: int,
    columns: Columns,
    stations: NodesOrPoints,
    beyond: Array | None,
    threads: int,
    advance: Advance,
    out: Array | None = None,
) -> Array:
    """
    The components at some stations, from the columns within reach of the first ``levels`` levels.

    ``beyond`` holds the fields of the remaining levels around the stations: see `tiles`.
    If ``out`` is given, it already holds the outer zone: see `joint`.
    """
    problem = plan.problem
    if plan.parallels:
        layer = problem, plan.tolerances, columns
        return sum_along_parallels(plan.parallels, [layer], stations, threads, advance)
    if plan.convolutions is None:
        quadrature = Quadrature.meeting(problem, plan.tolerances)
        blocks = whole_model(problem)
        return sum_directly(problem, quadrature, columns, stations, blocks, threads, advance)
    ring_share = plan.ring.nanoseconds / plan.nanoseconds if plan.ring else 0.0
    ring_advance, advance = part_of(advance, ring_share), part_of(advance, 1 - ring_share)
    zone = OuterZone(plan, levels, columns.box, stations)
    if out is None:
        out = zone.field([columns], beyond, threads, part_of(advance, OUTER_SHARE))
    advance = part_of(advance, 1 - OUTER_SHARE)
    # The rules need to hold only over the zone that they sum.
    rows, columns_reach = zone.layout.reach(problem, 0)
    extent = math.hypot(rows * problem.lattice.dy, columns_reach * problem.widths[1])
    to_rim = problem.radius < math.inf and not plan.ring
    local = problem if to_rim else replace(problem, radius=extent)
    # Tables have few cells to integrate, so finer rules cost them little.
    rules = QUADRATURE / 5 if problem.on_nodes else QUADRATURE + TABLES
    quadrature = Quadrature.meeting(local, rules * plan.tolerances)
    if not isinstance(stations, Nodes) or zone.fine is None:
        _scale(plan, out, stations)
        taper = zone.layout.tapers[0]
        blocks = around_points(problem, taper, stations.box)
        out += sum_directly(problem, quadrature, columns, stations, blocks, threads, advance, taper)
        return out
    fine = zone.fine
    tabulated = fine.inner & counted(problem, fine.reach, stations.box)[0]
    rims = []
    for band, (always, sometimes) in fine.masks.items():
        if (mask := sometimes & np.where(fine.inner, ~tabulated, ~always)).any():
            rims.append((band, mask))
    allowed = (QUADRATURE + TABLES - rules) * plan.tolerances / (1 + bool(rims))
    report = part_of(advance, 1 / (1 + len(rims)))
    for n, (box, mask) in enumerate([(stations.box, tabulated), *rims]):
        if mask.any():
            part, job = out[:, *box.within(stations.box)], (columns, stations.window(box), threads)
            add_inner_zone(part, problem, quadrature, allowed, mask, *job, report, on_rim=n > 0)
    if plan.ring:
        add_ring(out, plan, columns, stations, threads, ring_advance)
    _scale(plan, out, stations)
    return out


def _scale(plan: Plan, out: Array, stations: NodesOrPoints) -> None:
    if plan.problem.lattice.curved and plan.problem.mix is None:  # The tensor does not scale.
        for field, component in zip(out, plan.problem.components, strict=True):
            field *= station_scale(component, stations.heights, plan.problem.lattice.curvature)
