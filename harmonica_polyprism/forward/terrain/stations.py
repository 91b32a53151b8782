"""Sort scattered stations into groups that are cheap to compute together."""

import math
from dataclasses import dataclass
from typing import Any

import numpy as np

from ...engines.cpfft.model import Box, Lattice, Nodes, NodesOrPoints, Points

_NODE_SHARE = 0.02  # stations on so many of a box's nodes are cheaper to compute on all of them


@dataclass(frozen=True)
class Group:
    """Stations that are planned together; ``pick`` of their results go to ``place`` among all."""

    stations: NodesOrPoints
    pick: Any = ...
    place: Any = ...


def group_points(points: Points, lattice: Lattice, on_nodes: bool = True) -> list[Group]:
    """Set apart stations that are far from the grid, and notice stations that sit on its nodes."""
    rows, columns = points.rows, points.columns
    box = lattice.box.grown(*(max(size // 2, 200) for size in lattice.shape))
    near = (
        (box.row <= rows)
        & (rows < box.row_end)
        & (box.column <= columns)
        & (columns < box.column_end)
    )
    groups = []
    for chosen in (np.flatnonzero(near), np.flatnonzero(~near)):
        if chosen.size:
            part = points.subset(chosen)
            nodes = _on_nodes(part, lattice.box, chosen) if on_nodes else None
            groups.append(nodes or Group(part, place=chosen))
    return groups


def _on_nodes(points: Points, cells: Box, place: Any) -> Group | None:
    box = points.box
    if (
        points.heights.size < max(_NODE_SHARE * math.prod(box.shape), 100)
        or box.overlap(cells) != box
    ):
        return None
    rows, columns = points.rows - box.row, points.columns - box.column
    if (rows % 1).any() or (columns % 1).any():
        return None
    heights, index = np.full(box.shape, points.heights[0]), (rows.astype(int), columns.astype(int))
    heights[index] = points.heights
    # A borehole has several stations on one node.
    return (
        Group(Nodes(box, heights), index, place)
        if (heights[index] == points.heights).all()
        else None
    )
