"""
Several densities in the same columns, such as the three components of a magnetization.

Their fields add up, so they can share one plan, its stencils, and all that follows the product of
the spectra. The *joint* problem has the rows of their ``mix`` one below the other. On the globe,
the layers of a stack likewise share their convolutions, since their moments add up.
"""

import functools
import math
from collections.abc import Iterator, Sequence
from dataclasses import replace

import numpy as np

from ...numerics.arrays import Array
from ...threads import Advance, part_of
from .engine import OUTER_SHARE, solve_tile
from .far.outer import OuterZone
from .model import Columns, NodesOrPoints
from .parallels.summation import sum_along_parallels
from .planning.layout import refusal
from .planning.plan import (
    Plan,
    above_floor,
    plan_convolutions,
    plan_direct_sum,
    plan_parallels,
    plan_without_grids,
)
from .planning.problem import Extremes, Problem
from .tiles import Tiling

_MOST_CELLS = 2**21  # Each thread holds the source terms of all densities at once.


def plan_jointly(problems: Sequence[Problem], tolerances: Sequence[Array]) -> list[Tiling] | None:
    """
    A tiling for each problem, all with the same ``joint`` plan; None if they cannot share one.

    They serve only `solve_jointly`. Each problem keeps its own tolerances.
    """
    if len(problems) < 2:
        return None
    if any(problem.mix is None for problem in problems):
        return _plan_stack(problems, tolerances)
    first, lattice = problems[0], problems[0].lattice
    if not (first.on_nodes and lattice.planar and first.radius == math.inf):
        return None
    if math.prod(lattice.shape) > _MOST_CELLS:
        return None
    components = np.unique(np.concatenate([problem.components for problem in problems]))
    places = [np.searchsorted(components, problem.components) for problem in problems]
    mix = np.zeros((len(problems), len(first.weights), components.size))
    allowed, limit = np.full(components.size, np.inf), 0.0
    for weights, own, problem, tolerance in zip(mix, places, problems, tolerances, strict=True):
        weights[:, own], allowed[own] = problem.weights, np.minimum(allowed[own], tolerance)
        limit += plan_direct_sum(problem, tolerance).nanoseconds
    extremes = functools.reduce(Extremes.merged, (problem.extremes for problem in problems))
    clearance = min(problem.extremes.clearance for problem in problems)
    whole = replace(
        first,
        extremes=replace(extremes, clearance=clearance),
        terms=max(problem.terms for problem in problems),
        components=tuple(components.tolist()),
        mix=np.vstack(list(mix)),
    )
    if not above_floor(whole, allowed) or not (joint := plan_convolutions(whole, allowed, limit)):
        return None
    time = joint.nanoseconds / len(problems)
    return [
        Tiling(
            Plan(problem, allowed[own], joint.bounds[own], time, joint.convolutions), None, joint
        )
        for problem, own in zip(problems, places, strict=True)
    ]


def _plan_stack(problems: Sequence[Problem], tolerances: Sequence[Array]) -> list[Tiling] | None:
    """One set of convolutions along parallels, for layers that no other convolution can serve."""
    first, pairs = problems[0], list(zip(problems, tolerances, strict=True))
    alike = all(p.mix is None and p.components == first.components for p in problems)
    if not (alike and refusal(first) and all(above_floor(*pair) for pair in pairs)):
        return None
    extremes = functools.reduce(Extremes.merged, (problem.extremes for problem in problems))
    mass = sum(problem.extremes.density * problem.extremes.thickness for problem in problems)
    whole = replace(
        first,
        extremes=replace(extremes, thickness=mass / extremes.density),
        terms=max(problem.terms for problem in problems),
    )
    limit = sum(plan_without_grids(*pair).nanoseconds for pair in pairs)
    if not (joint := plan_parallels(whole, np.sum(tolerances, axis=0), limit)):
        return None
    time, used = joint.nanoseconds / len(problems), joint.bounds / joint.tolerances
    return [
        Tiling(Plan(problem, own, used * own, time, parallels=joint.parallels), None, joint)
        for problem, own in pairs
    ]


def solve_jointly(
    tilings: Sequence[Tiling],
    columns: Sequence[Columns],
    stations: NodesOrPoints,
    threads: int,
    advance: Advance,
) -> Iterator[Array]:
    """
    The results of each inner zone. The first also holds the outer zone of all densities.

    ``advance`` gets a whole step for each density.
    """
    joint = tilings[0].joint
    assert joint is not None
    if joint.parallels:
        plans, report = (tiling.plan for tiling in tilings), part_of(advance, len(tilings))
        layers = [(p.problem, p.tolerances, own) for p, own in zip(plans, columns, strict=True)]
        total = sum_along_parallels(joint.parallels, layers, stations, threads, report)
        yield total
        yield from (np.zeros_like(total) for _ in tilings[1:])
        return
    levels = len(joint.layout.factors)
    zone = OuterZone(joint, levels, columns[0].box, stations)
    outer = zone.field(columns, None, threads, part_of(advance, OUTER_SHARE * len(tilings)))
    for tiling, own in zip(tilings, columns, strict=True):
        yield solve_tile(tiling.plan, levels, own, stations, None, threads, advance, outer)
        outer = np.zeros_like(outer)
